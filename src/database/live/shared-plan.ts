import { type HashIndex, type ResourceScope, NO_GROUP } from '../../arrangements/index.js';
import { checkSharedQuery, Parameters, parseQuery, shapeOf } from '../../language/index.js';
import type { Plan } from '../../planner/index.js';
import type { Row } from '../../protocol/index.js';
import { RunningQuery, type QueryContext } from '../query/running-query.js';
import type { Difference } from '../query/difference.js';
import { queryOf } from '../query/query-spec.js';
import type { Topic } from './live-result.js';

/** Is given each topic that has something to hear. */
export type Listener = (
  topic: Topic,
  difference: Difference | undefined,
  warnings: readonly string[],
) => void;

/** A live answer, with the topics that it keeps up to date. */
export interface Flow {
  readonly answer: RunningQuery;
  readonly topics: ReadonlySet<Topic>;
  rows(topic: Topic): Row[];
  warnings(topic: Topic): string[];
  route(difference: Difference, warnings: readonly string[], listener: Listener): void;
  release(): void;
}

/** The flow of one topic, whose constants are part of its plan. */
export class OwnFlow implements Flow {
  readonly answer: RunningQuery;
  readonly topics: ReadonlySet<Topic>;
  readonly #topic: Topic;

  constructor(topic: Topic, answer: RunningQuery) {
    this.answer = answer;
    this.topics = new Set([topic]);
    this.#topic = topic;
  }

  rows(): Row[] {
    return this.answer.all();
  }

  warnings(): string[] {
    return this.answer.warnings();
  }

  route(difference: Difference, warnings: readonly string[], listener: Listener): void {
    listener(this.#topic, difference, warnings);
  }

  release(): void {
    this.answer.dataflow.release();
  }
}

let flows = 0;

/**
 * The flow of many topics of one shape. What they differ in stands in relations of parameters, so a topic joins or
 * leaves by a small transaction on those, and a commit costs only the topics that it concerns.
 */
export class SharedFlow implements Flow {
  readonly answer: RunningQuery;
  readonly topics: Set<Topic>;
  readonly #basis: QueryContext;
  readonly #members: Map<number, Topic>;
  /** The text in each hole that all topics have alike, and undefined for the others. */
  readonly #fixed: readonly (string | undefined)[];
  readonly #parameters: Parameters;
  readonly #scope: ResourceScope;
  readonly #byMember: HashIndex;
  /** The warnings that every topic has heard. */
  readonly #announced = new Set<string>();

  /** The topics must have their numbers. It throws if they cannot be evaluated together. */
  constructor(topics: readonly Topic[], basis: QueryContext) {
    const [{ spec, meaning }] = topics;
    const syntax = parseQuery(spec.text);
    this.#fixed = meaning.texts.map((text, i) =>
      topics.every((topic) => topic.meaning.texts[i] === text) ? text : undefined,
    );
    const holes = this.#varying(shapeOf(syntax).holes);
    if (!holes.every((hole) => Parameters.canVary(hole))) throw new Error('an input cannot vary');
    const parameters = (this.#parameters = new Parameters(syntax, holes));
    const each = topics.map((topic) => this.#rowsOf(topic));
    const rows = parameters.variables.map((_, relation) => each.flatMap((own) => own[relation]));
    const query = checkSharedQuery(syntax, spec.args, basis.rules, {
      name: String(flows++),
      parameters,
      rows,
    });
    const planned = (of: typeof query): Plan =>
      basis.engine.plan(of, { factorised: false, expandsArithmetic: true });
    const plan = planned(query);
    if (specialities(plan) < specialities(planned(queryOf(spec, basis.rules))))
      throw new Error('sharing would lose a faster operator');
    this.answer = new RunningQuery(query, basis, { live: true, plan });
    this.topics = new Set(topics);
    this.#basis = basis;
    this.#members = new Map(topics.map((topic) => [topic.member, topic]));
    this.#scope = basis.arrangements.openScope();
    this.#byMember = this.#scope.index(this.answer.output, [0]);
  }

  covers({ meaning }: Topic): boolean {
    return this.#fixed.every((text, i) => text === undefined || text === meaning.texts[i]);
  }

  /** Evaluates one more topic. If that fails, the whole dataflow has stopped. */
  admit(topic: Topic): boolean {
    if (!this.#basis.engine.feed(this.answer.dataflow, this.#rowsOf(topic), 1)) return false;
    this.topics.add(topic);
    this.#members.set(topic.member, topic);
    this.#announced.clear();
    return true;
  }

  /** If it fails, the whole dataflow has stopped. */
  withdraw(topic: Topic): boolean {
    this.topics.delete(topic);
    this.#members.delete(topic.member);
    return this.#basis.engine.feed(this.answer.dataflow, this.#rowsOf(topic), -1);
  }

  /** Whether a topic has more than so many rows. Those that are leaving are still in the index. */
  exceeds({ member }: Topic, limit: number): boolean {
    const group = this.#byMember.find1(member);
    if (group === NO_GROUP || this.#byMember.length(group) <= limit) return false;
    return this.#byMember.rows(member).filter((row) => this.answer.output.isPresent(row)).length > limit;
  }

  rows({ member }: Topic): Row[] {
    return this.answer.rows(this.#byMember.rows(member));
  }

  /** The dataflow cannot say whose rows gave cause for a warning. If any did, the topic is evaluated alone. */
  warnings({ spec }: Topic): string[] {
    if (!this.answer.dataflow.mayWarn) return this.answer.warnings();
    return new RunningQuery(queryOf(spec, this.#basis.rules), this.#basis, { live: false }).consume((own) =>
      own.warnings(),
    );
  }

  route(difference: Difference, warnings: readonly string[], listener: Listener): void {
    const parts = difference.byMember();
    const isNews = warnings.some((warning) => !this.#announced.has(warning));
    for (const warning of warnings) this.#announced.add(warning);
    for (const member of (isNews ? this.#members : parts).keys())
      listener(this.#members.get(member)!, parts.get(member), warnings);
  }

  release(): void {
    this.#scope.release();
    this.answer.dataflow.release();
  }

  #varying<T>(holes: readonly T[]): T[] {
    return holes.filter((_, i) => this.#fixed[i] === undefined);
  }

  #rowsOf({ member, meaning }: Topic): ReturnType<Parameters['rowsOf']> {
    return this.#parameters.rowsOf(member, this.#varying(meaning.values));
  }
}

/** How many of a plan's operators are of the kinds that beat a join by more than a constant. */
function specialities({ nodes }: Plan): number {
  return nodes.filter(
    (node) => ['range', 'passing', 'passing sum'].includes(node.kind) || ('tree' in node && node.tree.chain),
  ).length;
}
