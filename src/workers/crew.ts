import { availableParallelism } from 'node:os';
import type { Crew, Job, Owner } from '../dataflow/index.js';
import { describe, invalid, MAX_WORKERS } from '../protocol/index.js';
import { type Assignment, Board, PENDING, RETURNED, RING_LENGTH } from './board.js';
import { Pool } from './pool.js';

/** A small job does not start all the workers that a large one may have. */
const MORSELS_PER_WORKER = 4;
/** A worker reports about once a millisecond. One that is silent for so many naps is taken for dead. */
const SILENT_NAPS = 2000;

const shared = new Pool();

/** The crew for a user's number of workers. One worker is the database's own thread. */
export function crewOf(workers: unknown = Math.min(availableParallelism(), MAX_WORKERS)): Crew | undefined {
  if (typeof workers !== 'number' || !Number.isInteger(workers) || workers < 1 || workers > MAX_WORKERS)
    throw invalid(
      `workers must be a whole number from 1 to ${MAX_WORKERS}, not ${typeof workers === 'bigint' ? 'a bigint' : describe(workers)}`,
    );
  return workers > 1 ? new Workers(shared, workers) : undefined;
}

/**
 * The owner's side of a job. It runs every morsel that no worker has claimed, has handed back or has fallen silent
 * over. So a job ends with the right result whatever becomes of the workers.
 */
export class Workers implements Crew {
  readonly grain: number;
  readonly minMorsels: number;
  readonly #pool: Pool;
  readonly #count: number;

  constructor(pool: Pool, count: number, { grain = 2 ** 15, minMorsels = 8 } = {}) {
    this.#pool = pool;
    this.grain = grain;
    this.minMorsels = minMorsels;
    this.#count = count;
  }

  run(job: Job, owner: Owner): void {
    const morsels = (job.pass.to - job.pass.from) / job.step;
    const members = this.#pool.muster(Math.min(this.#count, Math.ceil(morsels / MORSELS_PER_WORKER)));
    if (members.length === 0) return owner.kernel(job.pass);
    const board = new Board(job, members.length);
    try {
      members.forEach(({ worker }, lane) =>
        worker.postMessage({ job, cells: board.cells, lane } satisfies Assignment),
      );
      for (let morsel = 0; morsel < board.morsels; morsel++) {
        const lane = board.closed || board.claim(morsel) ? RETURNED : this.#await(board, morsel, owner);
        if (lane === RETURNED) owner.kernel(board.passOf(morsel));
        else {
          deliver(members[lane].ring, board.taken(lane), board.length(morsel), job, owner);
          board.take(lane, board.length(morsel));
        }
      }
    } finally {
      board.close();
    }
  }

  /** A morsel's outcome. Its work is charged as it is done, so that limits and cancellation hold meanwhile. */
  #await(board: Board, morsel: number, { meter }: Owner): number {
    for (let [charged, naps] = [0, 0]; ; board.nap()) {
      const outcome = board.outcome(morsel);
      const work = board.work(morsel);
      naps = work === charged ? naps + 1 : 0;
      meter.spend(work - charged);
      charged = work;
      if (outcome >= 0) return outcome;
      if (outcome === PENDING && naps < SILENT_NAPS) {
        meter.poll();
        continue;
      }
      meter.work -= charged;
      if (outcome === RETURNED) return outcome;
      board.close();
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
