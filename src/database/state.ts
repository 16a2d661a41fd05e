import { Arrangements, type Attribute } from '../arrangements/index.js';
import { Engine } from '../dataflow/index.js';
import { RuleSet } from '../language/index.js';
import { type Batch, FactflowError, overLimit, type Stats, toBatch } from '../protocol/index.js';
import { type Archive, HeapBudget, type Persistent } from '../values/index.js';
import { heap, heapGauge } from '../workers/index.js';
import { History } from './history/history.js';
import type { Position } from './history/page.js';
import { LiveResults } from './live/live-results.js';
import { Subscribers } from './live/subscribers.js';
import { Views } from './live/views.js';
import { type LatestCommit, withFrontier } from './query/commit-point.js';
import { OneShotReads } from './query/one-shot-reads.js';
import type { QueryContext } from './query/running-query.js';
import { Schema } from './schema.js';
import type { Settings } from './settings.js';
import { Lifetimes } from './time/lifetimes.js';
import { Clock } from './time/stamps.js';
import { Timeline } from './time/timeline.js';
import { WaitingReads } from './time/waiting-reads.js';
import type { WaitingWrite } from './time/waiting-writes.js';
import { operationsOn } from './transactions/changed-facts.js';
import { type Command, isSchema } from './transactions/commands.js';
import type { SchemaChange, SchemaPart } from './transactions/schema-change.js';
import { TransactionIds } from './transactions/transaction-ids.js';
import { Transactor } from './transactions/transactor.js';

/** Something that changes a database, other than a waiting write that commits. `frontier` is that at the time. */
export type Happening =
  | { readonly kind: 'write'; readonly write: WaitingWrite }
  | { readonly kind: 'transaction'; readonly batch: Batch; readonly frontier: number | undefined }
  | { readonly kind: 'schema'; readonly after: SchemaPart; readonly frontier: number | undefined };

/**
 * One database in memory: a deterministic function of the commands applied to it. It does no I/O and reads no clock.
 * It builds its parts, gives each what it needs, and takes them through each commit.
 */
export class State implements Persistent {
  readonly settings: Settings;
  readonly head: LatestCommit & { tx: number };
  readonly context: QueryContext;
  readonly history: History;
  readonly ids = new TransactionIds('transaction');
  readonly lifetimes: Lifetimes;
  readonly timeline: Timeline;
  readonly waitingReads = new WaitingReads();
  readonly results: LiveResults;
  readonly oneShotReads: OneShotReads;
  readonly views: Views;
  readonly subscribers: Subscribers;
  readonly schema: Schema;
  /** Is told of each happening, and is called without one whenever the latest commit or a frontier may have moved. */
  observer: ((happening?: Happening) => void) | undefined;
  /** The subscriptions that a fork is serving, and that are therefore not among `subscribers`. */
  readersElsewhere = 0;

  constructor(logId: string, settings: Settings) {
    const { limits, workers, viewIdle } = (this.settings = settings);
    const arrangements = new Arrangements(heap, new HeapBudget(limits, heapGauge));
    arrangements.meter.shutdown = settings.shutdown;
    const context = (this.context = {
      rules: new RuleSet(),
      arrangements,
      engine: new Engine(arrangements, limits, workers),
    });
    const lifetimes = (this.lifetimes = new Lifetimes(arrangements));
    const timeline = (this.timeline = new Timeline(lifetimes, arrangements.memory));
    this.head = {
      logId,
      tx: 0,
      get frontier() {
        return timeline.frontier;
      },
    };
    this.history = new History(settings, arrangements);
    const results = (this.results = new LiveResults(context, limits));
    this.oneShotReads = new OneShotReads(context, this.head, limits);
    const views = (this.views = new Views(results, context, viewIdle === undefined));
    const subscribers = (this.subscribers = new Subscribers(results, this.head));
    this.schema = new Schema({ context, lifetimes, results, views, subscribers });
  }

  get position(): Position {
    return { tx: this.head.tx, moment: this.timeline.moment };
  }

  /**
   * Returns the command's `tx`, or a write's sequence number. A `FactflowError` is a refusal, after which nothing has
   * changed. Otherwise the caller must call `step` until that returns false.
   */
  apply(command: Command, time: number): number {
    switch (command.kind) {
      case 'transact': {
        const { identity, batch } = command;
        if (!identity) return this.#transact(batch, time);
        return this.ids.once(identity, batch, time, () => this.#transact(batch, time));
      }
      case 'write':
        return this.timeline.accept(command, time, (write) => this.observer?.({ kind: 'write', write }));
      case 'openWriter':
      case 'advanceWriter':
      case 'closeWriter':
      case 'lapseWriter':
        this.timeline.apply(command, time);
        this.observer?.();
        return this.head.tx;
      case 'expire': {
        const expired = this.lifetimes.expire(Clock.wall, time);
        if (expired.length === 0) return this.head.tx;
        const retraction = (): Batch =>
          toBatch(operationsOn(expired, 'leaving', 'retract', this.context.arrangements.dictionary));
        this.observer?.({ kind: 'transaction', batch: retraction(), frontier: this.head.frontier });
        return this.#commit(expired, time);
      }
      default: {
        const { attributes, change } = this.schema.apply(command, this.head.tx, time);
        this.observer?.({ kind: 'schema', after: change.after, frontier: this.head.frontier });
        return this.#commit(attributes, time, change);
      }
    }
  }

  /** As `apply`, for a command from the log that has no caller here. A command that was refused then is refused again. */
  replay(command: Command, time: number): void {
    try {
      this.apply(command, time);
    } catch (error) {
      const mayBeRefused = !isSchema(command) || (command.basis ?? Infinity) < this.head.tx;
      if (!mayBeRefused || !(error instanceof FactflowError)) throw error;
    }
  }

  /** Commits the next write or expiry that the event-time frontier has passed. It returns false if there is none. */
  step(time: number): boolean {
    if (this.waitingReads.size > 0) this.waitingReads.wake(this.timeline.completeBefore);
    const event = this.timeline.next();
    if (!event) return false;
    if (event.kind === 'write') this.#commitWrite(event.write, time);
    else {
      const expired = event.kind === 'expiry' ? this.lifetimes.expire(Clock.event, event.deadline) : [];
      this.#commit(expired, time, undefined, event.at);
    }
    return true;
  }

  /** Commits changes that the caller has made to the attributes of a fork, and has sealed. */
  commitChanges(attributes: readonly Attribute[], isRedeclared: boolean): void {
    const declared = attributes.map(({ name, declaration }) => ({ name, declaration }));
    const schema = { attributes: declared };
    this.#commit(attributes, Date.now(), isRedeclared ? { before: schema, after: schema } : undefined);
  }

  checkRoomForReader(): void {
    const { limits } = this.settings;
    if (this.subscribers.size + this.readersElsewhere + this.waitingReads.size >= limits.subscriptions)
      throw overLimit('the database is at', limits, 'subscriptions', 'subscription');
  }

  /** Must follow each command and each read. It ends the users of results that have failed, and frees unused memory. */
  cleanUp(): void {
    this.#endFailed();
    this.oneShotReads.dropOutdated();
    this.context.arrangements.reclaim();
  }

  stats(): Stats {
    const [{ head, results, subscribers, history, timeline }, { arrangements }] = [this, this.context];
    const stats = {
      tx: head.tx,
      ...arrangements.census(),
      dataflows: new Set(Array.from(results.dataflows, ({ key }) => key)).size,
      subscriptions: subscribers.size + this.readersElsewhere,
      bytes: arrangements.memory.bytes,
      historyBytes: history.bytes,
      work: arrangements.meter.work,
      writers: timeline.writers.size,
      waitingWrites: timeline.waiting.size,
    };
    return withFrontier(stats, head.frontier);
  }

  /** Saves or loads everything but the dataflows of views, which can be evaluated again from the rest. */
  persist(archive: Archive): void {
    this.head.tx = archive.value('tx', this.head.tx);
    this.schema.persist(archive);
    this.context.arrangements.persist(archive);
    this.ids.persist(archive.within('ids'));
    this.history.persist(archive.within('history'));
    this.lifetimes.persist(archive.within('ttl'));
    this.timeline.persist(archive.within('time'));
  }

  /** `at` is the event time of a write. */
  #transact(batch: Batch, time: number, at?: number): number {
    const transactor = new Transactor(this.context.arrangements, batch);
    try {
      transactor.apply();
      const { written, additions } = transactor;
      this.lifetimes.recordTransaction(
        written,
        additions,
        at === undefined ? Clock.wall : Clock.event,
        at ?? time,
      );
      if (at === undefined) this.observer?.({ kind: 'transaction', batch, frontier: this.head.frontier });
      return this.#commit(written, time, undefined, at);
    } finally {
      transactor.release();
    }
  }

  #commitWrite(write: WaitingWrite, time: number): void {
    let failure: FactflowError | undefined;
    try {
      this.#transact(write.batch, time, write.time);
    } catch (error) {
      if (!(error instanceof FactflowError)) throw error;
      failure = error;
    }
    this.timeline.writers.settle(write, failure);
  }

  /** Takes changed attributes through the engine to the subscribers. `at` is the event time, unless that is the frontier. */
  #commit(attributes: readonly Attribute[], time: number, schemaChange?: SchemaChange, at?: number): number {
    const { timeline, results, subscribers } = this;
    const { engine } = this.context;
    const [tx, previous] = [++this.head.tx, timeline.moment];
    timeline.recordCommit(at);
    subscribers.publish(
      results.changesIn(engine.propagate(attributes, schemaChange?.after.attributes !== undefined)),
    );
    this.history.record({ tx, time, moment: timeline.moment, schemaChange }, attributes, previous);
    engine.commit(attributes);
    if (results.needsReplan) subscribers.publish(results.replan());
    this.#endFailed();
    subscribers.finishCommit();
    this.observer?.();
    return tx;
  }

  #endFailed(): void {
    for (let result; (result = this.results.nextFailed());) {
      this.views.setAsideUsersOf(result, result.failure!);
      this.subscribers.removeReadersOfResult(result, result.failure!);
    }
  }
}
