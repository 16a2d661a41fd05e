// A large join is cut into morsels: slices of its outermost loop, which other threads take as they become free.
//
// Only the database's own thread writes. It hands the derivations to the sink morsel by morsel, in order, so the sink
// sees just what one thread would have given it. Rows, their order and the work are the same for any number of workers.
//
// A recursive sink adds rows to a relation while other threads read it. That is harmless: no version shows such a row,
// inserting it moves no other, and an array that is outgrown stays readable.
import type { Meter } from '../../arrangements/index.js';
import type { Blueprint, Kernel, Outlet, Pass } from './kernel.js';

/** What other threads need to run the morsels of a pass. All of it can be posted to them. */
export interface Job {
  readonly blueprint: Blueprint;
  readonly pass: Pass;
  /** The integers in a derivation. */
  readonly width: number;
  /** The items in a morsel. */
  readonly step: number;
}

/** The database's own end of a job. */
export interface Owner extends Outlet {
  readonly meter: Meter;
  readonly kernel: Kernel;
}

/** Threads that help with joins. */
export interface WorkerPool {
  /** The work of one morsel. */
  readonly grain: number;
  /** A pass with fewer morsels stays where it is, since handing it over takes time too. */
  readonly minMorsels: number;
  /** Has the same effect on the owner's sink and meter as running its kernel over the whole pass. */
  run(job: Job, owner: Owner): void;
}

const MAX_MORSELS = 2 ** 15;

/** Each worker has to optimise a kernel anew, which past this many clauses soon takes longer than a small job. */
const QUICK_LENGTH = 6;

/** The items in each morsel of what is left of a pass, or 0 if that is too little work to share. */
export function stepFor(
  { from, to }: Pass,
  work: number,
  clauses: number,
  { grain, minMorsels }: WorkerPool,
): number {
  const morsels = Math.min(work / grain, MAX_MORSELS, to - from);
  const pays = morsels >= minMorsels && work / grain >= minMorsels * (clauses / QUICK_LENGTH) ** 3;
  return pays ? Math.ceil((to - from) / morsels) : 0;
}
