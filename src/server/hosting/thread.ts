import type { Worker } from 'node:worker_threads';
import { exhausted, FactflowError, messageOf } from '../../protocol/index.js';
import { fromRefusal, toRefusal } from '../../protocol/wire/index.js';
import { startThread } from '../../workers/start-thread.js';
import { Cancellations, type FromTenant, Outgoing, type Posted, type ToTenant } from '../channel.js';

type WithoutCall<Message> = Message extends unknown ? Omit<Message, 'call'> : never;

/** The gateway's end of a call. Nothing follows `finish`. */
export type Listener = (message: FromTenant) => void;

export interface ThreadEvents {
  /** It has ended by itself, as when its heap is full, and its calls fail next. `cause` is Node's code for that. */
  readonly onDeath: (failure: FactflowError, cause: string) => void;
  readonly onWarning?: (message: string) => void;
  /** A database can no longer follow its shared log. */
  readonly onLoss?: (database: string, failure: FactflowError) => void;
}

/** The gateway's end of a thread that runs databases. */
export class Thread {
  /** The names of its databases. */
  readonly tenants = new Set<string>();
  readonly #worker: Worker;
  readonly #cancellations = new Cancellations();
  readonly #outgoing = new Outgoing<ToTenant>((messages) => this.#worker.postMessage(messages));
  readonly #listeners = new Map<number, Listener>();
  /** The calls that have asked for a result, and have had none of it. */
  readonly #queries = new Set<number>();
  #calls = 0;
  #failure: FactflowError | undefined;

  /** It throws `RESOURCE_EXHAUSTED` if the system has no room for another thread. */
  constructor({ onDeath, onWarning, onLoss }: ThreadEvents) {
    this.#worker = startThread(new URL('../tenant/main.js', import.meta.url), {
      workerData: this.#cancellations.slots,
    });
    this.#worker.on('message', (posted: Posted) => {
      if ('warning' in posted) onWarning?.(posted.warning);
      else if ('lost' in posted) onLoss?.(posted.lost, fromRefusal(posted.refusal));
      else for (const message of posted) this.#receive(message);
    });
    this.#worker.on('error', (error: NodeJS.ErrnoException) => {
      const message = `the database's thread has failed: ${messageOf(error)}`;
      const code = error.code === 'ERR_WORKER_INIT_FAILED' ? 'RESOURCE_EXHAUSTED' : 'UNAVAILABLE';
      const failure = (this.#failure = new FactflowError(code, message));
      onDeath(failure, error.code ?? error.name);
      // A query that has filled the heap must not be tried again.
      const ofQueries = error.code === 'ERR_WORKER_OUT_OF_MEMORY' ? exhausted(message) : failure;
      for (const call of this.#listeners.keys())
        this.#refuse(call, this.#queries.has(call) ? ofQueries : failure);
    });
  }

  /** Returns the call's number. */
  begin(message: WithoutCall<ToTenant>, listener: Listener): number {
    const call = ++this.#calls;
    this.#listeners.set(call, listener);
    if (message.kind === 'start' && /^(Query|Subscribe|CreateView|Explain|Why|Impact)/.test(message.method))
      this.#queries.add(call);
    const failure = this.#failure;
    if (failure) process.nextTick(() => this.#refuse(call, failure));
    else this.#outgoing.send({ ...message, call });
    return call;
  }

  send(message: ToTenant): void {
    if (message.kind === 'cancel') this.#cancellations.add(message.call);
    if (this.#listeners.has(message.call)) this.#outgoing.send(message);
  }

  /** Interrupts all evaluation but that of commits, now and from now on. The clients will ask again elsewhere. */
  interruptEvaluations(): void {
    this.#cancellations.stop();
  }

  /** Makes a call that has no responses. */
  perform(message: WithoutCall<ToTenant>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.begin(message, (answer) =>
        answer.kind === 'finish' && answer.refusal ? reject(fromRefusal(answer.refusal)) : resolve(),
      );
    });
  }

  /** Requires that its databases are closed. Calls that still wait for a slow reader end with `failure`. */
  async end(failure: FactflowError): Promise<void> {
    this.#failure ??= failure;
    await this.#worker.terminate();
    for (const call of this.#listeners.keys()) this.#refuse(call, failure);
  }

  #refuse(call: number, failure: FactflowError): void {
    this.#receive({ kind: 'finish', call, refusal: toRefusal(failure) });
  }

  #receive(message: FromTenant): void {
    this.#queries.delete(message.call);
    const listener = this.#listeners.get(message.call);
    if (message.kind === 'finish') this.#listeners.delete(message.call);
    listener?.(message);
  }
}
