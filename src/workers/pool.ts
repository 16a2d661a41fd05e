import { Worker } from 'node:worker_threads';
import { messageOf, warn } from '../protocol/index.js';
import type { SharedHeap } from '../values/index.js';
import { RING_LENGTH } from './board.js';

export interface Member {
  readonly worker: Worker;
  readonly ring: Int32Array;
}

const IDLE_MS = 10_000;
/** Workers are replaced once they may hold this much that the databases have freed. */
const STALE_BYTES = 2 ** 28;

/**
 * The workers of one thread, which all its databases share. They start on first need, and keep no process alive.
 *
 * It is also the heap of those databases, because the garbage collector does not know how large a shared buffer is.
 * Nothing would make it look for dead ones. So a freed buffer gets an ordinary one of its size as ballast, which is
 * counted but never touched, and goes with it. A worker makes too little garbage for even that, and is replaced instead.
 */
export class Pool implements SharedHeap {
  readonly #members = new Set<Member>();
  readonly #ballast = new WeakMap<SharedArrayBuffer, ArrayBuffer>();
  #freedBytes = 0;
  #idle: NodeJS.Timeout | undefined;
  /** After a failure, no worker is started until this time. */
  #resting = 0;

  allocate(bytes: number): SharedArrayBuffer {
    return new SharedArrayBuffer(bytes);
  }

  free(buffer: SharedArrayBuffer): void {
    this.#ballast.set(buffer, new ArrayBuffer(buffer.byteLength));
    if (this.#members.size > 0) this.#freedBytes += buffer.byteLength;
  }

  /** Up to so many workers. Some may still be starting. */
  muster(count: number): Member[] {
    if (this.#freedBytes > STALE_BYTES) this.dismiss();
    while (this.#members.size < count && performance.now() >= this.#resting) this.#start();
    this.#idle = this.#idle?.refresh() ?? setTimeout(() => this.dismiss(), IDLE_MS).unref();
    return [...this.#members].slice(0, count);
  }

  dismiss(): void {
    for (const { worker } of this.#members) void worker.terminate();
    this.#members.clear();
    this.#freedBytes = 0;
  }

  /** The next job after a rest gets new workers. */
  fail(cause: string): void {
    warn(`a worker ${cause}; results are not affected, but large joins use one thread for a while`);
    this.dismiss();
    this.#resting = performance.now() + IDLE_MS;
  }

  #start(): void {
    try {
      const ring = new Int32Array(new SharedArrayBuffer(RING_LENGTH * Int32Array.BYTES_PER_ELEMENT));
      // The program's own flags, such as `--input-type` or `--import`, are not meant for a worker.
      const worker = new Worker(new URL('worker.js', import.meta.url), { workerData: ring, execArgv: [] });
      const member = { worker, ring };
      const onEnd = (cause: string): void => void (this.#members.has(member) && this.fail(cause));
      worker.on('error', (error) => onEnd(`failed: ${messageOf(error)}`));
      worker.on('exit', () => onEnd('has ended')).unref();
      this.#members.add(member);
    } catch (error) {
      this.fail(`could not start: ${messageOf(error)}`);
    }
  }
}
