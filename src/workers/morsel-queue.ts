// What the owner of a job and its workers tell one another, in shared memory.
//
// Whoever is free claims the next morsel. A worker appends its derivations to a ring of its own, and then posts the
// outcome. The owner takes outcomes in order, and so frees each ring from its start.
import type { Job, Pass } from '../dataflow/index.js';

/** The integers in a worker's ring. A morsel with more derivations than fit is left to the owner. */
export const RING_LENGTH = 2 ** 21;

/** A morsel's outcome, if it is not the lane of the worker that finished it. */
export const [PENDING, RETURNED] = [-1, -2];

/** What a worker is sent for a job. */
export interface Assignment {
  readonly job: Job;
  readonly cells: Int32Array;
  /** The worker's number in this job. */
  readonly lane: number;
}

const [NEXT, CLOSED, BELL, HEADER] = [0, 1, 2, 3];
/** A morsel's cells. An outcome is stored so that 0 is `PENDING`. */
const [OUTCOME, LENGTH, WORK, MORSEL_WIDTH] = [0, 1, 2, 3];

export class MorselQueue {
  readonly morsels: number;
  /** The header, each morsel's cells, and for each lane how much of its ring has been taken. */
  readonly cells: Int32Array;
  readonly #job: Job;

  /** The owner gives the number of lanes, and a worker the cells that it was sent. */
  constructor(job: Job, given: Int32Array | number) {
    this.#job = job;
    this.morsels = Math.ceil((job.pass.to - job.pass.from) / job.step);
    this.cells =
      typeof given === 'number' ? new Int32Array(new SharedArrayBuffer(4 * this.#takenAt(given))) : given;
  }

  get closed(): boolean {
    return Atomics.load(this.cells, CLOSED) !== 0;
  }

  /** Every pass has one shape, with small integers, so that an optimised kernel can take any. */
  passOf(morsel: number): Pass {
    const { pass, step } = this.#job;
    const { rows, count, before, after, other, sign, patience } = pass;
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
      patience,
    };
  }

  /** The next morsel. It is not below `morsels` if none is left. */
  claimNext(): number {
    return Atomics.add(this.cells, NEXT, 1);
  }

  /** Takes a morsel only if it is the next. */
  claim(morsel: number): boolean {
    return Atomics.compareExchange(this.cells, NEXT, morsel, morsel + 1) === morsel;
  }

  /** Workers stop when they next report. What they find until then is never read. */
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

  /** Positions in a ring count up, modulo 2^32. */
  taken(lane: number): number {
    return Atomics.load(this.cells, this.#takenAt(lane));
  }

  take(lane: number, length: number): void {
    Atomics.add(this.cells, this.#takenAt(lane), length);
  }

  /** Sleeps until the bell rings, or for a millisecond. A ring for each morsel would cost more than small ones do. */
  nap(): void {
    if (Atomics.exchange(this.cells, BELL, 0) === 0) Atomics.wait(this.cells, BELL, 0, 1);
  }

  ring(): void {
    Atomics.store(this.cells, BELL, 1);
    Atomics.notify(this.cells, BELL);
  }

  /** Sleeps until more of a ring may have been taken. */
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
