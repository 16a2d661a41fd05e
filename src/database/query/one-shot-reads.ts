// Evaluates one-shot queries, and prepares those that are asked repeatedly.
//
// The first read of a shape is planned for its own constants. From the second on, reads share a prepared query, in which
// the values that have differed so far are parameters. The planner cannot see the values of parameters, so the prepared
// plan may suit some of them badly. Each prepared read therefore has a budget of work. If it passes that, or fails in
// any other way, it is evaluated again with a plan of its own. So preparing never changes a result or an error.
import { instanceOf, Parameters, type RuleSet } from '../../language/index.js';
import { specialisedNodes } from '../../planner/index.js';
import { type Datum, type Limits, type QueryResult, weigh } from '../../protocol/index.js';
import { compare } from '../../values/index.js';
import type { LatestCommit } from './commit-point.js';
import { PreparedQuery } from './prepared-query.js';
import { fitsInputs, queryOf, type QuerySpec, resultOf, valuesOf } from './query-spec.js';
import { isEvaluationFailure, type QueryContext, RunningQuery } from './running-query.js';

/** The most shapes that are remembered, and the most memory that their prepared queries keep between reads. */
const [MAX_SHAPES, MAX_SCRATCH_BYTES] = [256, 2 ** 25];
/** The work that takes about as long as planning and compiling a query does. */
const PLANNING_WORK = 2 ** 16;
/** A read that needs more work than this gains nothing from being prepared. */
const MAX_PREPARED_WORK = 32 * PLANNING_WORK;
/** A shape whose key is longer than this is not remembered. */
const MAX_SHAPE_LENGTH = 2 ** 14;
/** A larger value is not remembered, and so counts as differing from the next. */
const MAX_CONSTANT_BYTES = 2 ** 12;
/** A prepared query may hold indexes that commits must update. So it is dropped if this many commits pass without a read. */
const IDLE_COMMITS = 4096;
/** A read checks its own prepared query. All of them are checked once commits and reads have done this much work. */
const WORK_BETWEEN_CHECKS = 2 ** 14;
/** Each success of a prepared query multiplies its count of failures by this, so that rare failures are forgotten. */
const FAILURE_DECAY = 0.95;

/** What is known about the reads of one shape. */
interface Shape {
  /** For each hole, the value that every read has had there, or undefined if they have differed. */
  readonly constants: (Datum | undefined)[];
  /** About the last read that had its own plan: its work without building indexes, its fast operators and its attributes. */
  own: { readonly work: number; readonly specialisedNodes: number; readonly attributes: readonly string[] };
  prepared?: PreparedQuery;
  /** The memory that `prepared` keeps. */
  bytes: number;
  /** How often a prepared query has failed, and how many more reads get their own plan before the next attempt. */
  failures: number;
  backOff: number;
  /** The commit and the serial number of the last read. */
  tx: number;
  lastRead: number;
}

export class OneShotReads {
  readonly #context: QueryContext;
  readonly #head: LatestCommit;
  readonly #limits: Limits;
  readonly #shapes = new Map<string, Shape>();
  #reads = 0;
  #bytes = 0;
  /** The rules, the engine's generation, the commit and the work at which the prepared queries were last checked. */
  #checked: { rules: RuleSet; generation: number; tx: number; work: number };

  constructor(context: QueryContext, head: LatestCommit, limits: Limits) {
    [this.#context, this.#head, this.#limits] = [context, head, limits];
    this.#checked = { rules: context.rules, generation: 0, tx: 0, work: 0 };
  }

  query(spec: QuerySpec): QueryResult {
    this.dropOutdated();
    const values = valuesOf(spec);
    // Only a read with a plan of its own checks that its lists are in the right places.
    const lists = spec.args.some(Array.isArray) ? spec.args.map(Array.isArray).join() : '';
    const key = instanceOf(spec.text).shape.key + lists;
    const shape = this.#shapes.get(key);
    const result = shape && fitsInputs(spec) && this.#tryPrepared(shape, spec, values);
    return result || this.#evaluateAlone(key, spec, values);
  }

  /** Releases the prepared queries that are out of date, or idle. Most calls return at once. */
  dropOutdated(): void {
    const [{ rules, engine, arrangements }, { tx }, checked] = [this.#context, this.#head, this.#checked];
    const [{ generation }, { work }] = [engine, arrangements.meter];
    const isDue = tx !== checked.tx && work >= checked.work + WORK_BETWEEN_CHECKS;
    if (rules === checked.rules && generation === checked.generation && !isDue) return;
    for (const [key, shape] of this.#shapes) {
      const { prepared } = shape;
      if (rules !== checked.rules || tx >= shape.tx + IDLE_COMMITS) this.#forget(key);
      else if (prepared && !(prepared.matchesLiveNodes && prepared.matchesAttributes)) this.#unprepare(shape);
    }
    this.#checked = { rules, generation, tx, work };
  }

  #evaluateAlone(key: string, spec: QuerySpec, values: readonly Datum[]): QueryResult {
    const [context, { tx }] = [this.#context, this.#head];
    const { meter, indexes } = context.arrangements;
    const before = meter.work - indexes.work;
    const running = new RunningQuery(queryOf(spec, context.rules), context, { live: false });
    const { plan } = running;
    const own = {
      work: meter.work - indexes.work - before,
      specialisedNodes: specialisedNodes(plan),
      attributes: plan.attributes,
    };
    const known = this.#shapes.get(key);
    const lastRead = this.#reads++;
    if (known) Object.assign(known, { own, lastRead });
    else if (key.length <= MAX_SHAPE_LENGTH) {
      const constants = values.map((value) => (weigh(value) <= MAX_CONSTANT_BYTES ? value : undefined));
      this.#shapes.set(key, { constants, own, bytes: 0, failures: 0, backOff: 0, tx, lastRead });
    }
    try {
      return running.consume(() => resultOf(spec, running, this.#head));
    } finally {
      this.#evict();
    }
  }

  /** Returns undefined if the read needs a plan of its own. */
  #tryPrepared(shape: Shape, spec: QuerySpec, values: readonly Datum[]): QueryResult | undefined {
    const [{ meter, memory }, head, { constants }] = [this.#context.arrangements, this.#head, shape];
    for (let i = 0; i < constants.length; i++) {
      if (constants[i] === undefined || compare(constants[i]!, values[i]) === 0) continue;
      constants[i] = undefined;
      this.#unprepare(shape);
    }
    if (shape.tx !== head.tx && shape.prepared?.matchesAttributes === false) this.#unprepare(shape);
    [shape.tx, shape.lastRead] = [head.tx, this.#reads++];
    if (shape.own.work > MAX_PREPARED_WORK || shape.backOff-- > 0) return undefined;
    try {
      const isNew = !shape.prepared;
      const prepared = (shape.prepared ??= this.#prepare(shape, spec));
      if (!prepared) return this.#giveUp(shape);
      const { bytes } = memory;
      const result = prepared.evaluate(values, PLANNING_WORK + 2 * shape.own.work, (rows) =>
        resultOf(spec, rows, head),
      );
      shape.failures *= FAILURE_DECAY;
      if (isNew || memory.bytes !== bytes) this.#measure(shape);
      return result;
    } catch (error) {
      this.#giveUp(shape);
      if (!isEvaluationFailure(error)) throw error;
      meter.poll();
      return undefined;
    }
  }

  /** Returns undefined if some hole cannot be a parameter, or if the plan would lose by it. */
  #prepare({ constants, own }: Shape, spec: QuerySpec): PreparedQuery | undefined {
    const isParameter = constants.map((value) => value === undefined);
    const { holes } = instanceOf(spec.text).shape;
    if (holes.some((hole, i) => isParameter[i] && !Parameters.canVary(hole))) return undefined;
    const prepared = new PreparedQuery(spec, isParameter, this.#context, this.#limits);
    const { plan } = prepared;
    const isAsGood =
      specialisedNodes(plan) >= own.specialisedNodes &&
      own.attributes.every((name) => plan.attributes.includes(name));
    return isAsGood ? prepared : undefined;
  }

  /** Each failure doubles the number of reads before the next attempt. */
  #giveUp(shape: Shape): undefined {
    this.#unprepare(shape);
    shape.backOff = 2 ** Math.min(Math.floor(shape.failures++), 8) - 1;
  }

  #measure(shape: Shape): void {
    const bytes = shape.prepared?.bytes ?? 0;
    this.#bytes += bytes - shape.bytes;
    shape.bytes = bytes;
    if (bytes > 0) this.#evict();
  }

  /** Forgets the least recently read shapes, until the cache is within its bounds. */
  #evict(): void {
    const maxBytes = Math.min(MAX_SCRATCH_BYTES, this.#limits.databaseBytes / 16);
    while (this.#shapes.size > MAX_SHAPES || this.#bytes > maxBytes)
      this.#forget([...this.#shapes].reduce((a, b) => (a[1].lastRead <= b[1].lastRead ? a : b))[0]);
  }

  #forget(key: string): void {
    this.#unprepare(this.#shapes.get(key)!);
    this.#shapes.delete(key);
  }

  #unprepare(shape: Shape): void {
    shape.prepared?.release();
    shape.prepared = undefined;
    this.#measure(shape);
  }
}
