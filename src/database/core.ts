import { randomBytes } from 'node:crypto';
import {
  type Batch,
  closed,
  type Commit,
  type ExplainRequest,
  type Explanation,
  type FactflowError,
  type Identity,
  type Impact,
  type Limits,
  MAX_TIMER_MS,
  type Proof,
  type QueryRequest,
  type QueryResult,
  type Receipt,
  type Stats,
  type SubscribeRequest,
  type ViewDescription,
  type WhyRequest,
  type WriterState,
  type WriterStatus,
} from '../protocol/index.js';
import { Archives, type Storage, writeBackup } from '../storage/index.js';
import { Admission } from './commit/admission.js';
import { Applier } from './commit/applier.js';
import { Follower } from './commit/follower.js';
import { Sequencer } from './commit/sequencer.js';
import { TaskQueue } from './commit/task-queue.js';
import { Timekeeper } from './commit/timekeeper.js';
import { Checkpointer } from './durability/checkpointer.js';
import { saveImage } from './durability/image.js';
import type { Recovered } from './durability/recovery.js';
import type { Outbox } from './live/outbox.js';
import { type Caller, withTimeout } from './query/caller.js';
import { peekTx } from './query/cursors.js';
import { type SystemFact, systemFacts } from './reads/insight/system-facts.js';
import { Reads } from './reads/reads.js';
import type { Schema } from './schema.js';
import type { Settings } from './settings.js';
import { State } from './state.js';
import { SystemFeed } from './system-feed.js';
import type { SchemaRequest, WriterCommand } from './transactions/commands.js';

/** A subscription with no updates gets a newer cursor each time this fraction of the retained history is replaced. */
const HISTORY_BETWEEN_BOOKMARKS = 0.1;
const LEAST_VIEW_IDLE_MS = 100;
const SYSTEM_SETTINGS = {
  workers: undefined,
  viewIdle: undefined,
  retention: 3_600_000,
  retentionBytes: 2 ** 22,
};

/**
 * One open database, as both the embedded API and the server call it. It wires the parts together, and turns each call
 * into a task in the queue. Its methods take requests that `protocol` has checked, and must not be called after `close`.
 */
export class Core {
  readonly #state: State;
  readonly #queue: TaskQueue;
  readonly #reads: Reads;
  readonly #timekeeper: Timekeeper;
  readonly #storage: Storage | undefined;
  readonly #checkpointer: Checkpointer | undefined;
  readonly #follower: Follower | undefined;
  readonly #idleViewTimer: NodeJS.Timeout | undefined;
  #system: { readonly core: Core; readonly feed: SystemFeed } | undefined;

  /** `onLoss` is called if a shared log becomes unreadable. The database then refuses all calls, and must be closed. */
  constructor(from: State | Recovered, onLoss?: (failure: FactflowError) => void) {
    const [state, recovered] = from instanceof State ? [from] : [from.state, from];
    const { head, context, ids, lifetimes, timeline, subscribers, waitingReads, settings } = state;
    const { limits, viewIdle, warn } = settings;
    const log = recovered?.storage.log;
    const isLogShared = log?.shared ?? false;
    const queue = new TaskQueue(limits, isLogShared);
    const admission = new Admission({
      limits,
      arrangements: context.arrangements,
      timeline,
      ids,
      isLogShared,
    });
    const applier = new Applier(state, log && ((failure) => onLoss?.(failure)));
    const follower = log?.shared ? new Follower(log, queue, applier, head) : undefined;
    const checkpointer = recovered && new Checkpointer(recovered, queue, applier);
    const hasReaders = (): boolean => subscribers.size + waitingReads.size + state.readersElsewhere > 0;
    const timekeeper = new Timekeeper({ queue, lifetimes, writers: timeline.writers, hasReaders, warn });
    void new Sequencer({ queue, head, admission, applier, timekeeper, log, follower, checkpointer }).run();
    [this.#state, this.#queue, this.#reads, this.#timekeeper] = [
      state,
      queue,
      new Reads(state, queue),
      timekeeper,
    ];
    [this.#storage, this.#checkpointer, this.#follower] = [recovered?.storage, checkpointer, follower];
    if (viewIdle === undefined) return;
    const period = Math.min(Math.max(viewIdle, LEAST_VIEW_IDLE_MS), MAX_TIMER_MS);
    this.#idleViewTimer = setInterval(
      () => void queue.betweenCommits(() => this.#stopIdleViews()),
      period,
    ).unref();
  }

  static inMemory(settings: Settings, logId = randomBytes(8).toString('hex')): Core {
    return new Core(new State(logId, settings));
  }

  get limits(): Limits {
    return this.#state.settings.limits;
  }

  /** The latest commit. */
  get tx(): number {
    return this.#state.head.tx;
  }

  /** Records that a caller has seen the commit `tx`, perhaps on another server, so that later reads include it. */
  expect(tx: number): void {
    this.#follower?.expect(tx);
  }

  transact(batch: Batch, identity: Identity | undefined): Promise<Commit> {
    return this.#queue.write({ kind: 'transact', batch, identity }, toCommit);
  }

  /** Skips the change if the caller has cancelled, since it may have made later changes through another server. */
  async changeSchema(request: Parameters<Schema['check']>[0], caller: Caller = {}): Promise<Commit> {
    const { context, schema } = this.#state;
    if (request.kind === 'createView') return this.#reads.track(this.#createView(request, caller));
    const check = (): ReturnType<Schema['check']> =>
      context.arrangements.meter.polling(caller.interrupt, () => schema.check(request));
    const commit = await this.#queue.write(check, toCommit);
    await this.#checkpointer?.afterLongEvaluations();
    return commit;
  }

  write(writer: string, time: number, batch: Batch, identity: Identity | undefined): Promise<Receipt> {
    return this.#queue.write({ kind: 'write', writer, time, batch, identity }, (sequence) => ({ sequence }));
  }

  /** Opens, advances or closes a writer. */
  changeWriter(command: WriterCommand): Promise<WriterStatus> {
    const { timeline, head } = this.#state;
    return this.#queue.write(command, () => timeline.statusOf(command.name, head.tx));
  }

  listWriters(): Promise<WriterState[]> {
    return this.#queue.read(() => this.#state.timeline.writers.list());
  }

  listViews(): Promise<ViewDescription[]> {
    return this.#queue.read(() => this.#state.views.list());
  }

  stats(): Promise<Stats> {
    return this.#queue.read(() => this.#state.stats());
  }

  query(request: QueryRequest, caller: Caller = {}): Promise<QueryResult> {
    const { system, timeout, asOf } = request;
    if (system) return this.#systemDatabase().query({ ...request, system: false }, caller);
    if (timeout !== undefined)
      return withTimeout(timeout, (timed) => this.query({ ...request, timeout: undefined }, timed));
    if (asOf !== undefined) this.expect(asOf);
    return this.#reads.query(request, caller);
  }

  /** Never throws for an invalid query: the error is thrown when the first update is read. */
  subscribe(request: SubscribeRequest, caller: Caller = {}): Outbox {
    const { head, settings } = this.#state;
    // A placeholder (the empty stand-in for a database that does not exist yet) reports no system facts, so that its
    // subscribers can continue with those of the real database once that is created.
    if (request.system && head.logId !== settings.placeholderLogId)
      return this.#systemDatabase().subscribe({ ...request, system: false }, caller);
    this.expect(peekTx(request.after ?? ''));
    return this.#reads.subscribe(request, caller);
  }

  /**
   * Returns a function to call periodically for a reader that resumes automatically. The function sends an empty update
   * with a newer cursor, if the reader has taken all its updates and its cursor may soon be too old to resume.
   */
  bookmarker(outbox: Outbox): () => void {
    const { history, subscribers } = this.#state;
    let last = history.turnover(Date.now());
    return () => {
      if (!outbox.drained || history.turnover(Date.now()) - last < HISTORY_BETWEEN_BOOKMARKS) return;
      last = history.turnover(Date.now());
      subscribers.bookmark(outbox);
    };
  }

  explain(request: ExplainRequest): Promise<Explanation> {
    return this.#reads.explain(request);
  }

  why(request: WhyRequest, caller: Caller = {}): Promise<Proof> {
    return this.#reads.why(request, caller);
  }

  impact(retraction: Batch, caller: Caller = {}): Promise<Impact> {
    return this.#reads.impact(retraction, caller);
  }

  /** Runs an action on the state after all earlier calls, and before any later one. */
  betweenCommits<T>(action: () => T): Promise<T> {
    return this.#queue.betweenCommits(action);
  }

  async *backup(): AsyncIterable<Uint8Array> {
    const state = this.#state;
    const { checkpoint, release } = await this.#queue.read(
      () =>
        this.#checkpointer?.hold() ?? {
          checkpoint: { history: state.head.logId, position: 0, content: saveImage(state, new Archives()) },
          release: undefined,
        },
    );
    try {
      yield* writeBackup(checkpoint);
    } finally {
      release?.();
    }
  }

  /** Takes a checkpoint now. Returns the total bytes that checkpoints have written since the database was opened. */
  async checkpoint(): Promise<number> {
    await this.#checkpointer?.take();
    return this.#storage?.checkpoints.written ?? 0;
  }

  /** Finishes earlier calls, ends subscriptions and waiting queries, and takes a last checkpoint. */
  async close(): Promise<void> {
    clearInterval(this.#idleViewTimer);
    this.#system?.feed.stop();
    await this.#queue.betweenCommits(() => {
      this.#timekeeper.stop();
      this.#state.waitingReads.failAll(closed());
    });
    await this.#reads.close();
    await this.#queue.betweenCommits(() => {
      this.#follower?.stop();
      this.#state.subscribers.removeAll();
    });
    await this.#system?.core.close();
    await this.#checkpointer?.close();
    await this.#storage?.close();
  }

  async #createView(request: SchemaRequest & { kind: 'createView' }, caller: Caller): Promise<Commit> {
    const { tx, wasMoved } = await this.#reads.viewStarts.create(request, caller);
    await (wasMoved ? this.#checkpointer?.take() : this.#checkpointer?.afterLongEvaluations());
    return { tx };
  }

  /** Returns the system database, whose facts describe this database, and starts a refresh of those facts. */
  #systemDatabase(): Core {
    if (!this.#system) {
      const state = this.#state;
      const core = Core.inMemory({ ...state.settings, ...SYSTEM_SETTINGS });
      const sample = (): Promise<SystemFact[]> =>
        this.#queue.betweenCommits(() => systemFacts(state, state.stats()));
      this.#system = { core, feed: new SystemFeed(core.#state, core.#queue, sample) };
    }
    this.#system.feed.refresh();
    return this.#system.core;
  }

  #stopIdleViews(): void {
    const { views, subscribers } = this.#state;
    views.stopIdle(new Set(Array.from(subscribers.all(), ({ subscriber }) => subscriber.options.spec.view)));
  }
}

function toCommit(tx: number): Commit {
  return { tx };
}
