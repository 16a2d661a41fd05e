// A snapshot is a copy of the parts of a database that a read needs, and the state that is loaded from it is a fork.
//
// The database's thread only copies arrays: the rows of some attributes and nodes, and the dictionary's entries. The
// fork's thread rebuilds the slots and the indexes, and takes over just the entries that the rows refer to, under the
// same cells.
import { BYTES_PER_STEP, type Interrupt, type Meter } from '../../arrangements/index.js';
import { RuleSet } from '../../language/index.js';
import type { Plan } from '../../planner/index.js';
import { type Datum, type Declaration, type Limits, REFERENCE, warn } from '../../protocol/index.js';
import {
  type Contents,
  type DictionaryCopy,
  isObject,
  Kind,
  Memory,
  TextReader,
  Transfer,
  VACANT,
} from '../../values/index.js';
import { heap, workerPoolOf } from '../../workers/index.js';
import type { Moment } from '../history/page.js';
import type { LiveResult } from '../live/live-result.js';
import { type Footprint, isIn } from '../query/footprint.js';
import type { QuerySpec } from '../query/query-spec.js';
import { State } from '../state.js';
import { type RuleSource, sourcesOf, withSources } from '../transactions/schema-change.js';

/** What to copy. */
export interface Extract {
  readonly footprint: Footprint;
  /** Live results with plans of their own, whose attributes are in the footprint. Their nodes are copied too. */
  readonly results?: readonly LiveResult[];
  /** Whether to copy the stamps of the facts that expire. The footprint must then be every attribute. */
  readonly withLifetimes?: boolean;
}

export interface Snapshot {
  readonly logId: string;
  readonly tx: number;
  readonly moment: Moment | undefined;
  readonly limits: Limits;
  readonly workers: number;
  readonly rules: readonly RuleSource[];
  /** Every attribute is listed, even if its facts are not copied, since warnings suggest their names. */
  readonly attributes: readonly { readonly name: string; readonly declaration: Declaration | undefined }[];
  readonly results: readonly { readonly spec: QuerySpec; readonly plan: Plan }[];
  readonly arrays: {
    readonly footprint: Footprint;
    readonly dictionary: Omit<DictionaryCopy, 'objects'>;
    readonly facts: ReadonlyMap<string, Contents>;
    readonly nodes: ReadonlyMap<string, Contents>;
    readonly lifetimes: Contents | undefined;
  };
}

export interface Capture {
  readonly snapshot: Snapshot;
  readonly bytes: number;
  /** Gives the dictionary's entries that are JavaScript objects. A fork asks only for those that it needs. */
  readonly objectsAt: (ids: Int32Array) => Datum[];
}

/** Copies a database as it is now, which must be between two commits. */
export function capture(state: State, { footprint, results = [], withLifetimes }: Extract): Capture {
  const [{ head, timeline, settings }, { rules, arrangements }] = [state, state.context];
  const [memory, attributes] = [new Memory(heap), [...arrangements.attributes()]];
  const { objects, ...dictionary } = arrangements.dictionary.copy(memory);
  const copied = attributes.filter(({ name }) => isIn(footprint, name));
  const nodes = new Set(results.flatMap(({ plan }) => plan.running.dataflow.nodes));
  const snapshot = {
    logId: head.logId,
    tx: head.tx,
    moment: timeline.moment,
    limits: settings.limits,
    workers: settings.workers?.size ?? 1,
    rules: sourcesOf(rules),
    attributes: attributes.map(({ name, declaration }) => ({ name, declaration })),
    results: results.map(({ spec, plan }) => ({ spec, plan: plan.running.plan })),
    arrays: {
      footprint,
      dictionary,
      facts: new Map(copied.map(({ name, facts }) => [name, Transfer.copy(facts, memory)])),
      nodes: new Map(Array.from(nodes, ({ key, scope }) => [key, Transfer.copy(scope, memory)])),
      lifetimes: withLifetimes ? Transfer.copy(state.lifetimes, memory) : undefined,
    },
  };
  const { bytes } = memory;
  arrangements.meter.work += Math.floor(bytes / BYTES_PER_STEP);
  memory.close();
  return { snapshot, bytes, objectsAt: (ids) => Array.from(ids, (id) => objects[dictionary.numbers[id]]!) };
}

/** The rules that this thread last parsed. Most snapshots have the same rules as the one before. */
let parsed = { key: '[]', rules: new RuleSet() };

/** A state that is loaded from a snapshot, in two calls: `missingObjects`, and then `load`. */
export class LoadedState {
  readonly meter: Meter;
  protected readonly state: State;
  protected readonly footprint: Footprint;
  /** The results that came with the snapshot. Each has one user, which keeps it running. */
  protected readonly results: LiveResult[] = [];
  #snapshot: Snapshot | undefined;
  #missing = new Int32Array(0);

  /** `interrupt` stops any evaluation in the state, even that of a commit. */
  constructor(snapshot: Snapshot, interrupt: Interrupt) {
    const { logId, limits, workers, arrays } = (this.#snapshot = snapshot);
    const tuning = { retention: 0, retentionBytes: 2 ** 21, checkpointBytes: Infinity, limits };
    const host = { workers: workerPoolOf(workers), shutdown: interrupt, hasCallers: () => true, warn };
    this.state = new State(logId, { ...tuning, ...host });
    this.meter = this.state.context.arrangements.meter;
    this.footprint = arrays.footprint;
  }

  get bytes(): number {
    return this.state.context.arrangements.memory.bytes;
  }

  /** Takes over the dictionary's entries that are in arrays, and returns the ids of the others that it needs. */
  missingObjects(): Int32Array {
    const { types, numbers, segments } = this.#snapshot!.arrays.dictionary;
    const { dictionary } = this.state.context.arrangements;
    const [text, needed, missing] = [new TextReader(segments), this.#neededEntries(), [] as number[]];
    for (let id = 0; id < needed.length; id++) {
      const [type, number] = [types[id], numbers[id]];
      if (!needed[id] || type === VACANT) continue;
      this.meter.spend(1);
      if (isObject(type)) missing.push(id);
      else if (type === Kind.string) dictionary.encodeAs(text.read(number), REFERENCE + id);
      else dictionary.encodeAs(type === Kind.instant ? new Date(number) : number, REFERENCE + id);
    }
    return (this.#missing = Int32Array.from(missing));
  }

  /** Any new value will get an id from `firstId` up. */
  load({ objects, firstId }: { objects: readonly Datum[]; firstId: number }): void {
    const { tx, moment, rules, attributes, results, arrays } = this.#snapshot!;
    const [{ state }, { arrangements }] = [this, this.state.context];
    this.#snapshot = undefined;
    objects.forEach((datum, i) => arrangements.dictionary.encodeAs(datum, REFERENCE + this.#missing[i]));
    arrangements.dictionary.startAt(firstId);
    [state.head.tx, state.timeline.moment] = [tx, moment];
    const key = JSON.stringify(rules);
    if (key !== parsed.key) parsed = { key, rules: withSources(new RuleSet(), rules) };
    state.schema.redefine(parsed.rules, []);
    for (const { name, declaration } of attributes) {
      const [attribute, facts] = [arrangements.retain(name), arrays.facts.get(name)];
      attribute.declaration = declaration;
      if (facts) attribute.facts.persist(Transfer.of(facts));
      // An attribute whose facts were left out still counts as used.
      else attribute.facts.changes = 1;
      this.meter.spend(attribute.facts.count);
    }
    if (arrays.lifetimes) state.lifetimes.persist(Transfer.of(arrays.lifetimes));
    const saved = new Map(Array.from(arrays.nodes, ([name, node]) => [name, Transfer.of(node)]));
    for (const { spec, plan } of results)
      this.results.push(state.results.acquireForView(spec, { plan, saved }));
    const nodes = new Set(this.results.flatMap(({ plan }) => plan.running.dataflow.nodes));
    for (const { operator } of nodes) for (const { count } of operator.outputs) this.meter.spend(count);
  }

  /** Marks every integer in the snapshot's arrays that could be a cell, as a conservative garbage collector does. */
  #neededEntries(): Uint8Array {
    const { dictionary, facts, nodes } = this.#snapshot!.arrays;
    const needed = new Uint8Array(dictionary.types.length);
    for (const contents of [...facts.values(), ...nodes.values()]) {
      for (const array of contents.values()) {
        if (!(array instanceof Int32Array)) continue;
        for (let at = 0; at < array.length; at++)
          if (array[at] >= REFERENCE && array[at] - REFERENCE < needed.length)
            needed[array[at] - REFERENCE] = 1;
      }
    }
    return needed;
  }
}

/** Roughly how many rows a fork would have to load. */
export function rowsOf({ context: { arrangements } }: State, { footprint, results = [] }: Extract): number {
  let rows = arrangements.dictionary.size / 16;
  for (const { name, facts } of arrangements.attributes()) if (isIn(footprint, name)) rows += facts.count;
  for (const { scope } of new Set(results.flatMap(({ plan }) => plan.running.dataflow.nodes)))
    rows += scope.memory.bytes / 32;
  return rows;
}
