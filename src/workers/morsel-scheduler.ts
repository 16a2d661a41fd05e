import { availableParallelism } from 'node:os';
import type { WorkerPool, Job, Owner } from '../dataflow/index.js';
import { describe, invalid, MAX_WORKERS } from '../protocol/index.js';
import { type Assignment, MorselQueue, PENDING, RETURNED, RING_LENGTH } from './morsel-queue.js';
import { ThreadPool } from './thread-pool.js';

/** A job gets at most one worker for this many morsels, so that a small job does not start every thread. */
const MORSELS_PER_WORKER = 4;
/** A worker reports about once a millisecond. After this many 1 ms waits with no report, it is presumed dead. */
const MAX_SILENT_WAITS = 2000;

const shared = new ThreadPool();

/** The pool for the `workers` option. A value of 1 gives no pool: joins then run on the database's own thread. */
export function workerPoolOf(
  workers: unknown = Math.min(availableParallelism(), MAX_WORKERS),
): WorkerPool | undefined {
  if (typeof workers !== 'number' || !Number.isInteger(workers) || workers < 1 || workers > MAX_WORKERS)
    throw invalid(
      `workers must be a whole number from 1 to ${MAX_WORKERS}, not ${typeof workers === 'bigint' ? 'a bigint' : describe(workers)}`,
    );
  return workers > 1 ? new MorselScheduler(shared, workers) : undefined;
}

/**
 * Runs a job from the database's thread. That thread itself runs every morsel that no worker claimed, that a worker
 * returned, or whose worker stopped reporting. So the result is correct even if workers fail.
 */
export class MorselScheduler implements WorkerPool {
  readonly size: number;
  readonly morselWork: number;
  readonly minMorsels: number;
  readonly #pool: ThreadPool;

  constructor(pool: ThreadPool, size: number, { morselWork = 2 ** 15, minMorsels = 8 } = {}) {
    this.#pool = pool;
    this.morselWork = morselWork;
    this.minMorsels = minMorsels;
    this.size = size;
  }

  run(job: Job, owner: Owner): void {
    const morsels = (job.pass.to - job.pass.from) / job.step;
    const threads = this.#pool.acquire(Math.min(this.size, Math.ceil(morsels / MORSELS_PER_WORKER)));
    if (threads.length === 0) return owner.kernel(job.pass);
    const queue = new MorselQueue(job, threads.length);
    try {
      threads.forEach(({ worker }, lane) =>
        worker.postMessage({ job, cells: queue.cells, lane } satisfies Assignment),
      );
      for (let morsel = 0; morsel < queue.morsels; morsel++) {
        const lane = queue.closed || queue.claim(morsel) ? RETURNED : this.#await(queue, morsel, owner);
        if (lane === RETURNED) owner.kernel(queue.passOf(morsel));
        else {
          deliver(threads[lane].ring, queue.taken(lane), queue.length(morsel), job, owner);
          queue.take(lane, queue.length(morsel));
        }
      }
    } finally {
      queue.close();
    }
  }

  /** Waits for a morsel's outcome. Its work is charged meanwhile, so that limits and cancellation still apply. */
  #await(queue: MorselQueue, morsel: number, { meter }: Owner): number {
    for (let [charged, silentWaits] = [0, 0]; ; queue.awaitSignal()) {
      const outcome = queue.outcome(morsel);
      const work = queue.work(morsel);
      silentWaits = work === charged ? silentWaits + 1 : 0;
      meter.spend(work - charged);
      charged = work;
      if (outcome >= 0) return outcome;
      if (outcome === PENDING && silentWaits < MAX_SILENT_WAITS) {
        meter.poll();
        continue;
      }
      meter.work -= charged;
      if (outcome === RETURNED) return outcome;
      queue.close();
      this.#pool.fail('has stopped answering');
      return RETURNED;
    }
  }
}

function deliver(ring: Int32Array, start: number, length: number, { width, pass }: Job, owner: Owner): void {
  const { sink, output } = owner;
  const most = output.length - (output.length % width);
  for (let done = 0; done < length; done += most) {
    const [from, count] = [(start + done) | 0, Math.min(most, length - done)];
    for (let i = 0; i < count; i++) output[i] = ring[(from + i) & (RING_LENGTH - 1)];
    sink.absorb(output, count, pass.sign);
  }
}
