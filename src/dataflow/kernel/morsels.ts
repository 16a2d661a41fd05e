// A large join is cut into morsels: slices of its outermost loop, which other threads take as they become free.
//
// Only the database's own thread writes. It hands the derivations to the sink morsel by morsel, in order, so the sink
// sees just what one thread would have given it. Rows, their order and the work are the same for any number of workers.
//
// A recursive sink adds rows to a relation while other threads read it. That is safe: the new row is not visible in any
// version, inserting it moves no other row, and an array that is replaced by a larger one stays readable.
import type { Meter } from '../../arrangements/index.js';
import type { SharedDictionary } from '../../values/index.js';
import type { KernelSource, Kernel, KernelOutput, Pass } from './kernel.js';

/** What other threads need to run the morsels of a pass. A job can be sent with `postMessage`. */
export interface Job {
  readonly kernelSource: KernelSource;
  readonly dictionary: SharedDictionary;
  readonly pass: Pass;
  /** The number of integers in a derivation. */
  readonly width: number;
  /** The number of items of the outermost loop in each morsel. */
  readonly step: number;
}

/** The kernel, meter and sink of a job on the database's own thread. */
export interface Owner extends KernelOutput {
  readonly meter: Meter;
  readonly kernel: Kernel;
}

/** Threads that help with joins. */
export interface WorkerPool {
  /** The most threads that share a join. */
  readonly size: number;
  /** The amount of work that one morsel should take. */
  readonly morselWork: number;
  /** A pass with fewer morsels than this runs on the database's thread, since handing it to workers takes time too. */
  readonly minMorsels: number;
  /** Has the same effect on the owner's sink and meter as running its kernel over the whole pass. */
  run(job: Job, owner: Owner): void;
}

const MAX_MORSELS = 2 ** 15;

/** Every worker optimises a kernel for itself. With more clauses than this, that soon takes longer than a small job. */
const QUICK_TO_OPTIMISE = 6;

/** How many items to put in each morsel of the rest of a pass, or 0 if `work` is too little to run in parallel. */
export function stepFor(
  { from, to }: Pass,
  work: number,
  clauses: number,
  { morselWork, minMorsels }: WorkerPool,
): number {
  const morsels = Math.min(work / morselWork, MAX_MORSELS, to - from);
  const pays = morsels >= minMorsels && work / morselWork >= minMorsels * (clauses / QUICK_TO_OPTIMISE) ** 3;
  return pays ? Math.ceil((to - from) / morsels) : 0;
}
