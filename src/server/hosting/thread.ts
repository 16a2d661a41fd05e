import type { Worker } from 'node:worker_threads';
import { exhausted, FactflowError, messageOf } from '../../protocol/index.js';
import { fromRefusal, OpenCalls, toRefusal } from '../../protocol/wire/index.js';
import { startThread } from '../../workers/start-thread.js';
import {
  Signals,
  type FromTenant,
  isAwaited,
  Outgoing,
  type Posted,
  type TenantMethod,
  type ToTenant,
  unpack,
} from '../channel.js';

type WithoutCall<Message> = Message extends unknown ? Omit<Message, 'call'> : never;

/** Receives a thread's messages about one call. `finish` is the last message. */
export type Listener = (message: FromTenant) => void;

export interface ThreadEvents {
  /** Called when the thread dies, as from a full heap, before its calls are failed. `cause` is Node's error code. */
  readonly onDeath: (failure: FactflowError, cause: string) => void;
  readonly onWarning?: (message: string) => void;
  /** Called when a database can no longer follow its shared log. */
  readonly onLoss?: (database: string, failure: FactflowError) => void;
}

/** New calls go to the thread in small batches, so that it answers some while the gateway and the client handle others. */
const CALLS_PER_BATCH = 16;
/** The methods that evaluate a query. */
const EVALUATING = new Set<TenantMethod>([
  'Query',
  'QueryView',
  'Subscribe',
  'SubscribeView',
  'CreateView',
  'Explain',
  'Why',
  'Impact',
]);

/** The gateway's handle on a worker thread that runs databases. */
export class Thread {
  /** The keys of the databases on this thread. */
  readonly tenants = new Set<string>();
  readonly #worker: Worker;
  readonly #signals = new Signals();
  readonly #outgoing: Outgoing<ToTenant>;
  /** `isEvaluating` is set for a call that evaluates a query and has had no response yet. */
  readonly #calls = new OpenCalls<{ readonly listener: Listener; isEvaluating: boolean }>();
  #lastCall = 0;
  #failure: FactflowError | undefined;

  /** Throws `RESOURCE_EXHAUSTED` if the system has no room for another thread. */
  constructor({ onDeath, onWarning, onLoss }: ThreadEvents) {
    this.#worker = startThread(new URL('../tenant/main.js', import.meta.url), {
      workerData: this.#signals.slots,
    });
    this.#outgoing = new Outgoing(this.#worker);
    this.#worker.on('message', (posted: Posted) => {
      if ('warning' in posted) onWarning?.(posted.warning);
      else if ('lost' in posted) onLoss?.(posted.lost, fromRefusal(posted.refusal));
      else for (const message of unpack(posted)) this.#receive(message);
    });
    this.#worker.on('error', (error: NodeJS.ErrnoException) => {
      const message = `the database's thread has failed: ${messageOf(error)}`;
      const code = error.code === 'ERR_WORKER_INIT_FAILED' ? 'RESOURCE_EXHAUSTED' : 'UNAVAILABLE';
      const failure = (this.#failure = new FactflowError(code, message));
      onDeath(failure, error.code ?? error.name);
      // Clients retry after `UNAVAILABLE`, and a query that may have filled the heap must not be retried.
      const ofQueries = error.code === 'ERR_WORKER_OUT_OF_MEMORY' ? exhausted(message) : failure;
      for (const call of this.#calls.ids())
        this.#refuse(call, this.#calls.get(call)!.isEvaluating ? ofQueries : failure);
    });
  }

  /** Starts a call on the thread, and returns the call's id. The message must not be used afterwards. */
  begin(message: WithoutCall<ToTenant>, listener: Listener): number {
    const call = ++this.#lastCall;
    this.#calls.add(call, {
      listener,
      isEvaluating: message.kind === 'start' && EVALUATING.has(message.method),
    });
    const failure = this.#failure;
    if (failure) process.nextTick(() => this.#refuse(call, failure));
    else this.#post(Object.assign(message, { call }));
    if (call % CALLS_PER_BATCH === 0) this.#outgoing.flush();
    return call;
  }

  send(message: ToTenant): void {
    if (message.kind === 'cancel') this.#signals.cancel(message.call);
    if (this.#calls.get(message.call)) this.#post(message);
  }

  /** Interrupts current and future evaluations, except those of commits. Clients will retry on another server. */
  interruptEvaluations(): void {
    this.#signals.stop();
  }

  /** Makes a call that has no responses. */
  perform(message: WithoutCall<ToTenant>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.begin(message, (answer) =>
        answer.kind === 'finish' && answer.refusal ? reject(fromRefusal(answer.refusal)) : resolve(),
      );
    });
  }

  /**
   * Terminates the thread, whose databases must be closed. Calls that still wait for a slow reader end with `failure`.
   */
  async end(failure: FactflowError): Promise<void> {
    this.#failure ??= failure;
    await this.#worker.terminate();
    for (const call of this.#calls.ids()) this.#refuse(call, failure);
  }

  #post(message: ToTenant): void {
    if (isAwaited(message)) this.#signals.countPosted();
    this.#outgoing.send(message);
  }

  #refuse(call: number, failure: FactflowError): void {
    this.#receive({ kind: 'finish', call, refusal: toRefusal(failure) });
  }

  #receive(message: FromTenant): void {
    const call = this.#calls.get(message.call);
    if (!call) return;
    if (message.kind !== 'placed') call.isEvaluating = false;
    if (message.kind === 'finish') this.#calls.delete(message.call);
    call.listener(message);
  }
}
