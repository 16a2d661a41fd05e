// Serves tentative reads from a fork that lasts as long as they do. The fork is a copy of the whole database on another
// thread. It is told of every write as it arrives, and of every commit that is not a waiting write. See `speculation.ts`.
import {
  cancelled,
  closed,
  type FactflowError,
  overLimit,
  type QueryRequest,
  type QueryResult,
  type SubscribeRequest,
  toFactflowError,
  type Update,
} from '../../protocol/index.js';
import { type Failure, fromFailure } from '../forks/channel.js';
import { ForkThread, type Hosted, load } from '../forks/fork-thread.js';
import { capture, type LoadedState } from '../forks/snapshot.js';
import { watch } from '../forks/watcher.js';
import type { Outbox } from '../live/outbox.js';
import { viewDropped } from '../live/subscribers.js';
import type { Caller } from '../query/caller.js';
import type { CommitPoint } from '../query/commit-point.js';
import { EVERY_ATTRIBUTE } from '../query/footprint.js';
import { queryOf } from '../query/query-spec.js';
import type { Happening, State } from '../state.js';
import { sizeOf } from '../transactions/commands.js';

/** The fork is dropped once it has had no reader for this long. */
const IDLE_MS = 10_000;

/** The latest commit, and the frontier that closing every writer would give. */
export interface Horizon extends CommitPoint {
  readonly horizon: number | undefined;
}

/** An update of a subscription, or else its end. */
export interface Delivery {
  readonly id: number;
  readonly update?: Update;
  readonly failure?: Failure;
}

/** The methods of `TentativeFork`. Calls take effect in order, and an `id` names a reader. */
export interface TentativeMethods extends Pick<LoadedState, 'load' | 'missingObjects'> {
  follow(news: { happenings: readonly Happening[]; now: Horizon }): Promise<void>;
  query(reader: { id: number; request: QueryRequest }): Promise<QueryResult>;
  subscribe(reader: { id: number; request: SubscribeRequest }): void;
  cancel(id: number): void;
  /** Waits until there is something to deliver, or no subscription is left. */
  deliveries(): Promise<Delivery[]>;
}

/** The tentative forks of all the databases on this thread share one thread. */
let sharedThread: Promise<ForkThread | undefined> = Promise.resolve(undefined);

export class TentativeReads {
  readonly #state: State;
  #session: Session | undefined;

  constructor(state: State) {
    this.#state = state;
  }

  /** Must be called between commits, as must `subscribe`. */
  query(request: QueryRequest, caller: Caller): Promise<QueryResult> {
    const resolved = this.#resolve(request);
    caller.onPlaced?.();
    return this.#open().query({ ...resolved, tentative: false, timeout: undefined }, caller);
  }

  /** Resolves once the fork has been asked, and never rejects. */
  subscribe(request: SubscribeRequest, outbox: Outbox, caller: Caller): Promise<void> {
    this.#state.checkRoomForReader();
    const [resolved, { source }] = [this.#resolve(request), request];
    caller.onPlaced?.();
    return this.#open().subscribe(
      { ...resolved, tentative: false },
      outbox,
      'view' in source ? source.view : undefined,
    );
  }

  remove(outbox: Outbox): void {
    this.#session?.remove(outbox);
  }

  async close(): Promise<void> {
    await this.#session?.close();
  }

  /** The fork has no views, so it is given a view's text. */
  #resolve<Request extends QueryRequest | SubscribeRequest>(request: Request): Request {
    const spec = this.#state.views.specOf(request);
    queryOf(spec, this.#state.context.rules);
    return { ...request, source: { text: spec.text } };
  }

  #open(): Session {
    return this.#session && !this.#session.failure
      ? this.#session
      : (this.#session = new Session(this.#state));
  }
}

/** One fork, from its creation until it fails or has been idle. */
class Session {
  failure: FactflowError | undefined;
  readonly #state: State;
  readonly #fork: Promise<Hosted<TentativeMethods>>;
  readonly #subscribers = new Map<number, { readonly outbox: Outbox; readonly view: string | undefined }>();
  readonly #ids = new Map<Outbox, number>();
  readonly #idle = setTimeout(() => this.#endIfIdle(), IDLE_MS).unref();
  /** What has happened since the fork was last told, and the size of all that it has yet to take in. */
  #happenings: Happening[];
  #backlog = { untold: 0, bytes: 0 };
  #hasNews = true;
  #telling = 0;
  #lastId = 0;
  #queries = 0;
  #isReceiving = false;

  constructor(state: State) {
    this.#state = state;
    this.#happenings = state.timeline.waiting.all().map((write) => ({ kind: 'write', write }));
    this.#fork = this.#start(capture(state, { footprint: EVERY_ATTRIBUTE, withLifetimes: true }));
    state.observer = (happening) => this.#observe(happening);
  }

  query(request: QueryRequest, { interrupt }: Caller): Promise<QueryResult> {
    const id = ++this.#lastId;
    const poll = (): void => {
      this.#state.settings.shutdown?.();
      interrupt?.();
    };
    this.#queries++;
    this.#tell();
    const result = this.#fork.then(({ call }) => call('query', { id, request }));
    const failed = (error: unknown): never => {
      throw this.failure ?? error;
    };
    return watch(result.catch(failed), poll, () => this.#cancel(id)).finally(() => {
      this.#queries--;
      this.#idle.refresh();
    });
  }

  subscribe(request: SubscribeRequest, outbox: Outbox, view: string | undefined): Promise<void> {
    const id = ++this.#lastId;
    this.#subscribers.set(id, { outbox, view });
    this.#ids.set(outbox, id);
    this.#state.readersElsewhere++;
    this.#tell();
    const asked = this.#send(({ call }) => call('subscribe', { id, request }));
    if (!this.#isReceiving) void this.#receive();
    return asked;
  }

  remove(outbox: Outbox, failure?: FactflowError): void {
    const id = this.#ids.get(outbox);
    if (id === undefined) return;
    outbox.end(failure);
    this.#ids.delete(outbox);
    this.#subscribers.delete(id);
    this.#state.readersElsewhere--;
    this.#cancel(id);
    this.#idle.refresh();
  }

  async close(): Promise<void> {
    for (const outbox of this.#ids.keys()) this.remove(outbox);
    await this.#end(closed());
  }

  async #start(copy: ReturnType<typeof capture>): Promise<Hosted<TentativeMethods>> {
    const acquiring = sharedThread.then((shared) => ForkThread.acquire(shared));
    sharedThread = acquiring.catch(() => undefined);
    const thread = await acquiring;
    const fork = thread.host<TentativeMethods & LoadedState>(
      'TentativeFork',
      copy.snapshot,
      this.#state.context.arrangements.meter,
    );
    const close = (): Promise<void> => fork.close().then(() => thread.release());
    await load(fork, copy).catch(async (error: unknown) => {
      await close();
      throw error;
    });
    return { call: fork.call, close };
  }

  #observe(happening: Happening | undefined): void {
    const { limits } = this.#state.settings;
    if (!this.#hasNews) queueMicrotask(() => this.#telling === 0 && this.#tell());
    this.#hasNews = true;
    if (!happening) return;
    this.#happenings.push(happening);
    if (happening.kind === 'schema') {
      for (const { name, definition } of happening.after.views ?? [])
        for (const { outbox, view } of this.#subscribers.values())
          if (view === name && !definition) this.remove(outbox, viewDropped(name));
      return;
    }
    const bytes = sizeOf(happening.kind === 'write' ? happening.write.batch : happening.batch);
    this.#backlog.untold += bytes;
    if ((this.#backlog.bytes += bytes) > limits.queuedBytes && this.#backlog.bytes > bytes)
      void this.#end(
        overLimit('the tentative results have fallen behind by more than', limits, 'queuedBytes', 'byte'),
      );
  }

  /** Sends the news. Unless a reader needs it, news waits until the fork has taken in what came before. */
  #tell(): void {
    if (!this.#hasNews || this.failure) return;
    const [{ head, timeline }, happenings, { untold }] = [this.#state, this.#happenings, this.#backlog];
    const now = { tx: head.tx, frontier: head.frontier, horizon: timeline.writers.horizon };
    [this.#happenings, this.#backlog.untold, this.#hasNews] = [[], 0, false];
    this.#telling++;
    void this.#send(({ call }) => call('follow', { happenings, now })).then(() => {
      this.#backlog.bytes -= untold;
      if (--this.#telling === 0) this.#tell();
    });
  }

  #receive(): Promise<void> {
    this.#isReceiving = true;
    return this.#send(async ({ call }) => {
      while (this.#subscribers.size > 0) {
        for (const { id, update, failure } of await call('deliveries')) {
          const outbox = this.#subscribers.get(id)?.outbox;
          if (update) outbox?.push(update);
          else if (outbox) this.remove(outbox, failure && fromFailure(failure));
        }
      }
      this.#isReceiving = false;
    });
  }

  #cancel(id: number): void {
    if (!this.failure) void this.#send(({ call }) => call('cancel', id));
  }

  /** Calls the fork, after all earlier calls. A failure ends the session. */
  #send(ask: (fork: Hosted<TentativeMethods>) => Promise<unknown>): Promise<void> {
    return this.#fork.then(ask).then(
      () => undefined,
      (error: unknown) => void this.#end(toFactflowError(error)),
    );
  }

  #endIfIdle(): void {
    if (this.#subscribers.size + this.#queries === 0) void this.#end(cancelled());
  }

  async #end(failure: FactflowError): Promise<void> {
    if (this.failure) return;
    [this.failure, this.#happenings, this.#state.observer] = [failure, [], undefined];
    clearTimeout(this.#idle);
    for (const outbox of this.#ids.keys()) this.remove(outbox, failure);
    await this.#fork.then(({ close }) => close()).catch(() => undefined);
  }
}
