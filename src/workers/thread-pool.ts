import type { Worker } from 'node:worker_threads';
import { messageOf, warn } from '../protocol/index.js';
import { RING_LENGTH } from './morsel-queue.js';
import { heap } from './heap.js';
import { startThread } from './start-thread.js';

export interface Thread {
  readonly worker: Worker;
  readonly ring: Int32Array;
}

const IDLE_MS = 10_000;
/** Workers are replaced after this many shared bytes are freed: their GC runs too seldom to release the buffers. */
const STALE_BYTES = 2 ** 28;

/** The workers that all the databases of one thread share. They start on demand, and do not keep the process alive. */
export class ThreadPool {
  readonly #threads = new Set<Thread>();
  #freedBefore = 0;
  #idle: NodeJS.Timeout | undefined;
  /** After a failure, no worker is started until this time. */
  #retryAt = 0;

  /** Returns up to `count` workers, starting them if need be. Some may not be running yet. */
  acquire(count: number): Thread[] {
    if (heap.freed - this.#freedBefore > STALE_BYTES) this.terminateAll();
    if (this.#threads.size === 0) this.#freedBefore = heap.freed;
    while (this.#threads.size < count && performance.now() >= this.#retryAt) this.#start();
    this.#idle = this.#idle?.refresh() ?? setTimeout(() => this.terminateAll(), IDLE_MS).unref();
    return [...this.#threads].slice(0, count);
  }

  terminateAll(): void {
    for (const { worker } of this.#threads) void worker.terminate();
    this.#threads.clear();
  }

  /** Warns of a worker's failure and terminates all workers. No new ones start for `IDLE_MS`. */
  fail(cause: string): void {
    warn(`a worker ${cause}; results are not affected, but large joins use one thread for a while`);
    this.terminateAll();
    this.#retryAt = performance.now() + IDLE_MS;
  }

  #start(): void {
    try {
      const ring = new Int32Array(new SharedArrayBuffer(RING_LENGTH * Int32Array.BYTES_PER_ELEMENT));
      // The program's own flags, such as `--input-type` or `--import`, are not meant for a worker.
      const worker = startThread(new URL('worker.js', import.meta.url), { workerData: ring, execArgv: [] });
      const thread = { worker, ring };
      const onEnd = (cause: string): void => void (this.#threads.has(thread) && this.fail(cause));
      worker.on('error', (error) => onEnd(`failed: ${messageOf(error)}`));
      worker.on('exit', () => onEnd('has ended')).unref();
      this.#threads.add(thread);
    } catch (error) {
      this.fail(`could not start: ${messageOf(error)}`);
    }
  }
}
