// The live results of one database, and which flow keeps each up to date.
//
// The topics of one shape are a family. The first has a flow of its own, since constants make the best plan. From the
// second on they share one, in which only the holes that they differ in are parameters.
//
// Sharing must not show. So when a shared flow fails, which may be any one topic's doing, each topic is evaluated alone.
// Those that fail then end, and the others share again.
import { type Dataflow, StalePlan, resultLimit } from '../../dataflow/index.js';
import { exhausted, type FactflowError, type Limits, toFactflowError } from '../../protocol/index.js';
import type { RunningQuery, QueryContext } from '../query/running-query.js';
import { byMember, Difference } from '../query/difference.js';
import { type Flow, OwnFlow, SharedFlow } from './shared-plan.js';
import { callsAny, keyOfQuery, type QuerySpec, queryOf } from '../query/query-spec.js';
import { successorOf, Topic } from './live-result.js';

const MAX_MEMBER = 2 ** 30;
/** A family that is apart tries to share again so many times in the time that it takes as many to join as it has. */
const RETRIES_PER_DOUBLING = 8;

export interface Host extends QueryContext {
  readonly limits: Limits;
  /** Evaluates one spec by itself. */
  answer(spec: QuerySpec, live: boolean): RunningQuery;
  /** Whether a view is running that has a spec's result. */
  isStored(spec: QuerySpec): boolean;
}

interface Family {
  readonly topics: Set<Topic>;
  /** The numbers that its topics have. */
  readonly members: Set<number>;
  next: number;
  shared?: SharedFlow;
  /** After sharing has failed where evaluating alone did not, how many must join to pay for another try. */
  apart: number;
}

export class Topics {
  readonly #host: Host;
  readonly #onFailure: (topic: Topic, failure: FactflowError) => void;
  readonly #byKey = new Map<string, Topic>();
  readonly #families = new Map<string, Family>();
  readonly #flows = new Map<Dataflow, Flow>();
  /** Those that need a new plan, which can only start once the transaction is committed. */
  readonly #moving = new Set<Flow>();
  readonly #failed = new Map<Topic, FactflowError>();

  /** `onFailure` is called between transactions, for a topic that has ended. */
  constructor(host: Host, onFailure: (topic: Topic, failure: FactflowError) => void) {
    this.#host = host;
    this.#onFailure = onFailure;
  }

  get dataflows(): Iterable<Dataflow> {
    return this.#flows.keys();
  }

  /** Requires a valid spec. */
  find(spec: QuerySpec): Topic | undefined {
    return this.#byKey.size > 0 ? this.#byKey.get(keyOfQuery(spec).key) : undefined;
  }

  /** The topic of a spec, which is evaluated if it is new. It lasts until `close`. */
  open(spec: QuerySpec): Topic {
    queryOf(spec, this.#host.rules);
    const meaning = keyOfQuery(spec);
    const known = this.#byKey.get(meaning.key);
    if (known) return known;
    const topic = new Topic(spec, meaning);
    const family = spec.factorised || this.#host.isStored(spec) ? undefined : this.#enrol(topic);
    this.#byKey.set(meaning.key, topic);
    try {
      const tries = family !== undefined && family.topics.size > 1 && family.apart === 0;
      if (family?.apart) family.apart--;
      if (!tries || !this.#share(family, topic)) {
        // Sharing may have failed only because the caller has gone.
        this.#host.arrangements.meter.poll();
        this.#adopt(new OwnFlow(topic, this.#host.answer(spec, true)));
        if (tries) family.apart = Math.ceil(family.topics.size / RETRIES_PER_DOUBLING);
      }
      this.#checkSize(topic);
      return topic;
    } catch (error) {
      this.close(topic);
      throw error;
    } finally {
      this.#endFailed();
    }
  }

  close(topic: Topic): void {
    if (this.#byKey.get(topic.meaning.key) !== topic) return;
    this.#byKey.delete(topic.meaning.key);
    const family = this.#families.get(topic.meaning.shape);
    if (family?.topics.delete(topic)) family.members.delete(topic.member);
    if (family?.topics.size === 0) this.#families.delete(topic.meaning.shape);
    const flow = topic.flow as Flow | undefined;
    if (!flow || !this.#flows.has(flow.answer.dataflow)) return;
    if (!(flow instanceof SharedFlow) || flow.topics.size === 1) return this.#drop(flow);
    if (!this.#unhurried(() => flow.withdraw(topic))) this.#restart(flow);
    this.#endFailed();
  }

  /** Ends them all at once, which is cheaper than one by one. */
  clear(): void {
    for (const flow of this.#flows.values()) this.#drop(flow);
    this.#byKey.clear();
    this.#families.clear();
  }

  /** Tells of a transaction that has been propagated and is not yet committed. */
  publish(tx: number, affected: Iterable<Dataflow>): void {
    for (const dataflow of affected) {
      const flow = this.#flows.get(dataflow);
      if (!flow) continue;
      const { failure } = dataflow;
      if (!failure) this.#tell(flow, tx, Difference.of(flow.answer), dataflow.raisedWarnings());
      else if (failure instanceof StalePlan || flow instanceof SharedFlow) this.#moving.add(flow);
      else for (const topic of flow.topics) this.#failed.set(topic, failure);
    }
  }

  /** Marks those that use any of some rules, which have just changed, as needing a new plan. */
  redefine(names: ReadonlySet<string>): void {
    for (const flow of this.#flows.values()) if (callsAny(flow.answer.query, names)) this.#moving.add(flow);
  }

  /** Ends a commit. */
  finish(tx: number): void {
    if (this.#moving.size + this.#failed.size === 0) return;
    for (const flow of this.#moving) this.#restart(flow, tx);
    this.#moving.clear();
    this.#endFailed();
  }

  /** Starts anew the dataflows that were stopped in the past. Their results are as they were, so nobody is told. */
  revive(stopped: Iterable<Dataflow>): void {
    for (const dataflow of stopped) if (this.#flows.has(dataflow)) this.#restart(this.#flows.get(dataflow)!);
    this.#endFailed();
  }

  #enrol(topic: Topic): Family {
    const { shape } = topic.meaning;
    const family = this.#families.get(shape) ?? {
      topics: new Set(),
      members: new Set(),
      next: 0,
      apart: 0,
    };
    this.#families.set(shape, family);
    do topic.member = family.next++ % MAX_MEMBER;
    while (family.members.has(topic.member));
    family.members.add(topic.member);
    family.topics.add(topic);
    return family;
  }

  #share(family: Family, topic: Topic): boolean {
    const { shared } = family;
    if (!shared?.covers(topic)) return this.#regroup([...family.topics]);
    if (shared.admit(topic)) topic.flow = shared;
    else this.#restart(shared);
    return topic.flow === shared;
  }

  /** Moves some topics into one new flow, if they can be evaluated together. */
  #regroup(topics: readonly Topic[]): boolean {
    const shared = this.#tryTogether(topics);
    if (!shared) return false;
    for (const flow of new Set(topics.map((topic) => topic.flow as Flow | undefined)))
      if (flow) this.#drop(flow);
    this.#adopt(shared);
    return true;
  }

  #tryTogether(topics: readonly Topic[]): SharedFlow | undefined {
    try {
      return topics.length > 1 ? new SharedFlow(topics, this.#host) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Replaces a flow. With a `tx`, its topics hear the difference between the two as one ordinary update. */
  #restart(flow: Flow, tx?: number): void {
    const before = flow.answer;
    const topics = [...flow.topics];
    this.#unhurried(() => {
      const together = this.#tryTogether(topics);
      if (together) {
        this.#adopt(together);
        if (tx !== undefined)
          this.#tell(together, tx, Difference.between(before, together.answer), together.answer.warnings());
        return this.#drop(flow);
      }
      const parts =
        tx !== undefined && flow instanceof SharedFlow ? byMember(before, before.output.scan()) : undefined;
      for (const topic of topics) {
        this.#guard(topic, () => {
          const after = successorOf(before, () => this.#host.answer(topic.spec, true));
          this.#adopt(new OwnFlow(topic, after));
          if (tx === undefined) return;
          const rows = parts && new Int32Array(parts.get(topic.member) ?? []);
          topic.tell(tx, Difference.between(before, after, rows), after.warnings());
        });
      }
      this.#drop(flow);
      const sound = topics.filter((topic) => !this.#failed.has(topic));
      if (sound.length > 1 && !this.#regroup(sound))
        this.#families.get(sound[0].meaning.shape)!.apart = Math.ceil(sound.length / RETRIES_PER_DOUBLING);
    });
  }

  #tell(flow: Flow, tx: number, difference: Difference, warnings: readonly string[]): void {
    flow.route(difference, warnings, (topic, part, heard) =>
      this.#guard(topic, () => {
        this.#checkSize(topic);
        topic.tell(tx, part, heard);
      }),
    );
  }

  /** The engine checks the size of a result only if it is the whole output. */
  #checkSize(topic: Topic): void {
    const { flow } = topic;
    if (!(flow instanceof SharedFlow)) return;
    const { rows, message } = resultLimit(this.#host.limits, flow.answer.output.arity - 1);
    if (flow.exceeds(topic, rows)) throw exhausted(message);
  }

  #adopt(flow: Flow): void {
    this.#flows.set(flow.answer.dataflow, flow);
    for (const topic of flow.topics) topic.flow = flow;
    if (flow instanceof SharedFlow) this.#familyOf(flow)!.shared = flow;
  }

  #drop(flow: Flow): void {
    if (!this.#flows.delete(flow.answer.dataflow)) return;
    const family = this.#familyOf(flow);
    if (family?.shared === flow) family.shared = undefined;
    flow.release();
  }

  #familyOf({ topics: [topic] }: Flow): Family | undefined {
    return this.#families.get(topic.meaning.shape);
  }

  /** One topic's failure ends that topic alone. */
  #guard(topic: Topic, action: () => void): void {
    try {
      action();
    } catch (error) {
      this.#failed.set(topic, toFactflowError(error));
    }
  }

  #endFailed(): void {
    for (const [topic, failure] of this.#failed) {
      this.#failed.delete(topic);
      this.close(topic);
      this.#onFailure(topic, failure);
    }
  }

  /** What is done for others goes on when the caller who gave rise to it has cancelled. */
  #unhurried<T>(action: () => T): T {
    return this.#host.arrangements.meter.polling(undefined, action);
  }
}
