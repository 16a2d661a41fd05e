import type { Worker } from 'node:worker_threads';
import type { Meter } from '../../arrangements/index.js';
import { exhausted, type FactflowError, messageOf } from '../../protocol/index.js';
import { startThread } from '../../workers/index.js';
import { type Call, Channel, fromFailure, type Request, type Response } from './channel.js';
import type { Capture, LoadedState, Snapshot } from './snapshot.js';

const IDLE_MS = 10_000;
/** A thread ends once its forks have held this much memory in all, since that is the only sure way to free it. */
const RETIRING_BYTES = 2 ** 27;

/** A fork, on this thread or on another. */
export interface Hosted<T> {
  readonly call: Call<T>;
  /** Stops the fork's work. Resolves once it is gone, and never rejects. */
  readonly close: () => Promise<void>;
}

/** Takes a fork through the two calls that load it. */
export async function load(
  { call }: Pick<Hosted<LoadedState>, 'call'>,
  { objectsAt }: Capture,
  firstId = 0,
): Promise<void> {
  await call('load', { objects: objectsAt(await call('missingObjects')), firstId });
}

interface OpenCall {
  readonly settle: (data: Promise<unknown>) => void;
  readonly meter: Meter;
}

/** The handle on a thread that hosts forks. It keeps the process alive only while a call is open. */
export class ForkThread {
  /** The threads that host nothing. All the databases of one thread share them. */
  static readonly #idle = new Set<ForkThread>();
  readonly #worker: Worker;
  readonly #channel: Channel<Request, Response>;
  readonly #calls = new Map<number, OpenCall>();
  readonly #started: Promise<unknown>;
  #lastId = 0;
  #users = 0;
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #failure: FactflowError | undefined;

  private constructor() {
    // The program's own flags, such as `--input-type` or `--import`, are not meant for a worker.
    const worker = (this.#worker = startThread(new URL('../fork-host.js', import.meta.url), {
      execArgv: [],
    }));
    this.#channel = new Channel(worker, (response, data) => this.#receive(response, data));
    worker.on('error', (error) => this.#fail(messageOf(error))).on('exit', () => this.#fail('it has ended'));
    this.#started = new Promise((settle) => this.#calls.set(0, { settle, meter: undefined! }));
  }

  /** Takes `shared` if that is still running, or else an idle or a new thread. The caller must `release` it. */
  static async acquire(shared?: ForkThread): Promise<ForkThread> {
    const [idle] = ForkThread.#idle;
    const thread = shared?.isRunning && shared.#users > 0 ? shared : (idle ?? new ForkThread());
    ForkThread.#idle.delete(thread);
    clearTimeout(thread.#timer);
    thread.#users++;
    await thread.#started;
    return thread;
  }

  get isRunning(): boolean {
    return !this.#failure;
  }

  release(): void {
    if (--this.#users > 0 || this.#failure) return;
    if (this.#bytes > RETIRING_BYTES) return this.#end();
    ForkThread.#idle.add(this);
    this.#timer = setTimeout(() => this.#end(), IDLE_MS).unref();
  }

  /** Creates an object of one of the classes in `fork-host.ts`. Its work is added to `meter`. */
  host<T>(kind: 'Fork' | 'TentativeFork', snapshot: Snapshot, meter: Meter): Hosted<T> {
    const [object, cancellation] = [++this.#lastId, new Int32Array(new SharedArrayBuffer(4))];
    const created = this.#call({ object, method: kind, cancellation }, snapshot, meter);
    const call = async (method: string, request?: unknown): Promise<unknown> =>
      (await Promise.all([created, this.#call({ object, method }, request, meter)]))[1];
    const close = async (): Promise<void> => {
      Atomics.store(cancellation, 0, 1);
      await call('close').catch(() => undefined);
    };
    return { call: call as unknown as Call<T>, close };
  }

  #call(request: Omit<Request, 'call'>, data: unknown, meter: Meter): Promise<unknown> {
    if (this.#failure) return Promise.reject(this.#failure);
    const call = ++this.#lastId;
    this.#worker.ref();
    return new Promise((settle) => {
      this.#calls.set(call, { settle, meter });
      const sent = this.#channel.send({ ...request, call }, data);
      sent.catch(() => this.#settle(call, sent));
    });
  }

  #receive({ call, work, bytes, failure }: Response, data: Promise<unknown>): void {
    if (work > 0 && this.#calls.has(call)) this.#calls.get(call)!.meter.work += work;
    this.#bytes += bytes;
    this.#settle(call, failure ? Promise.reject(fromFailure(failure)) : data);
  }

  #settle(call: number, data: Promise<unknown>): void {
    data.catch(() => undefined);
    this.#calls.get(call)?.settle(data);
    this.#calls.delete(call);
    if (this.#calls.size === 0) this.#worker.unref();
  }

  #end(): void {
    this.#fail('it was idle');
    void this.#worker.terminate();
  }

  #fail(cause: string): void {
    const failure = (this.#failure ??= exhausted(`the thread that ran the read has failed: ${cause}`));
    ForkThread.#idle.delete(this);
    for (const call of this.#calls.keys()) this.#settle(call, Promise.reject(failure));
  }
}
