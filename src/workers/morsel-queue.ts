// The shared memory through which a job's owner, which is the database's thread, coordinates with its workers.
//
// Any free thread claims the next morsel. A worker appends its derivations to its own ring buffer, and then posts the
// morsel's outcome. The owner consumes outcomes in morsel order, and so frees each ring buffer from its start.
import type { Job, Pass } from '../dataflow/index.js';

/** The integers in a worker's ring buffer. The owner runs any morsel whose derivations do not fit. */
export const RING_LENGTH = 2 ** 21;

/** A morsel's outcome is the lane of the worker that finished it, `PENDING`, or `RETURNED` for the owner to run. */
export const [PENDING, RETURNED] = [-1, -2];

/** What a worker is sent for a job. */
export interface Assignment {
  readonly job: Job;
  readonly cells: Int32Array;
  /** A lane is a worker's number within one job, from 0. */
  readonly lane: number;
}

const [NEXT, CLOSED, SIGNAL, HEADER] = [0, 1, 2, 3];
/** The cells that each morsel has. `OUTCOME` is stored with an offset, so that zeroed memory reads as `PENDING`. */
const [OUTCOME, LENGTH, WORK, MORSEL_WIDTH] = [0, 1, 2, 3];

export class MorselQueue {
  readonly morsels: number;
  /** The header, each morsel's cells, and for each lane how much of its ring buffer the owner has consumed. */
  readonly cells: Int32Array;
  readonly #job: Job;

  /** The owner passes the number of lanes, to create a queue. A worker passes the cells that it was sent. */
  constructor(job: Job, given: Int32Array | number) {
    this.#job = job;
    this.morsels = Math.ceil((job.pass.to - job.pass.from) / job.step);
    this.cells =
      typeof given === 'number' ? new Int32Array(new SharedArrayBuffer(4 * this.#takenAt(given))) : given;
  }

  get closed(): boolean {
    return Atomics.load(this.cells, CLOSED) !== 0;
  }

  /** Builds every pass with the same object shape and small integers, so that no pass deoptimises the kernel. */
  passOf(morsel: number): Pass {
    const { pass, step } = this.#job;
    const { rows, count, before, after, other, sign, pauseAfter } = pass;
    const from = (pass.from + morsel * step) | 0;
    const to = Math.min(from + step, pass.to) | 0;
    return {
      rows,
      count,
      before,
      after,
      other,
      sign,
      from,
      to,
      within: morsel === 0 ? pass.within : 0,
      pauseAfter,
    };
  }

  /** Claims the next morsel and returns its number, which is at least `morsels` if none is left. */
  claimNext(): number {
    return Atomics.add(this.cells, NEXT, 1);
  }

  /** Claims a morsel if it is the next unclaimed one, and returns whether it did. */
  claim(morsel: number): boolean {
    return Atomics.compareExchange(this.cells, NEXT, morsel, morsel + 1) === morsel;
  }

  /** Ends the job. Workers stop when they next report work, and their further results are ignored. */
  close(): void {
    Atomics.store(this.cells, CLOSED, 1);
  }

  work(morsel: number): number {
    return Atomics.load(this.cells, at(morsel, WORK));
  }

  report(morsel: number, work: number): void {
    Atomics.store(this.cells, at(morsel, WORK), work);
  }

  outcome(morsel: number): number {
    return Atomics.load(this.cells, at(morsel, OUTCOME)) + PENDING;
  }

  length(morsel: number): number {
    return this.cells[at(morsel, LENGTH)];
  }

  post(morsel: number, outcome: number, length: number): void {
    this.cells[at(morsel, LENGTH)] = length;
    Atomics.store(this.cells, at(morsel, OUTCOME), outcome - PENDING);
  }

  /** How many integers the owner has consumed from a lane's ring buffer, modulo 2^32. */
  taken(lane: number): number {
    return Atomics.load(this.cells, this.#takenAt(lane));
  }

  take(lane: number, length: number): void {
    Atomics.add(this.cells, this.#takenAt(lane), length);
  }

  /** Sleeps until `signal` is called, or for 1 ms. Workers do not signal after each morsel: that costs too much. */
  awaitSignal(): void {
    if (Atomics.exchange(this.cells, SIGNAL, 0) === 0) Atomics.wait(this.cells, SIGNAL, 0, 1);
  }

  signal(): void {
    Atomics.store(this.cells, SIGNAL, 1);
    Atomics.notify(this.cells, SIGNAL);
  }

  /** Sleeps for up to 1 ms, unless the owner has consumed more of a lane's ring buffer since `taken` was read. */
  awaitRoom(lane: number, taken: number): void {
    Atomics.wait(this.cells, this.#takenAt(lane), taken, 1);
  }

  #takenAt(lane: number): number {
    return at(this.morsels, lane);
  }
}

function at(morsel: number, cell: number): number {
  return HEADER + morsel * MORSEL_WIDTH + cell;
}
