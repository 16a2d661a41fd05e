// A kernel is a compiled join: a function of arrays and integers that changes none of them. So any thread that is given
// its source and those arrays can run any slice of it, and finds the same derivations in the same order.
import {
  findGroup,
  findPair,
  findSingle,
  findTuple,
  groupLength,
  mayHold,
} from '../../arrangements/index.js';
import { difference, doubleOf, fold, seek } from '../../values/index.js';
import { type Absorber, Combiner, doublesOf, type Sums } from './combiner.js';

/** A kernel's loops count their work in a local variable, and report it to the meter whenever it exceeds this. */
export const REPORT_INTERVAL = 1 << 16;
/** The `to` of a slice that has no end. */
export const END = 0x7fffffff;

/**
 * One run of a join. A delta query starts from the first `count` of `rows`.
 *
 * A pass changes either input relations or internal ones, never both. Atoms of the changed kind are read with the
 * version mask `before` or `after`, by their position relative to the changed atom, and all other atoms with `other`.
 */
export interface Pass {
  rows: Int32Array;
  count: number;
  before: number;
  after: number;
  other: number;
  sign: number;
  /** The range of the outermost loop's items left to do. The kernel advances `from`, and clamps `to` to their end. */
  from: number;
  to: number;
  /** If the kernel paused inside item `from`, the offset at which that item's inner loop resumes. Otherwise 0. */
  within: number;
  /** The work after which the kernel pauses, at the next iteration of either of its two outer loops. */
  pauseAfter: number;
}

export type Kernel = (pass: Pass) => void;

/** Where a kernel reports its work and sends its derivations, which are the head tuples that the join produces. */
export interface KernelOutput {
  readonly meter: { spend(work: number): void };
  readonly sink: Absorber;
  /** The buffer in which derivations are batched for the sink. */
  readonly output: Int32Array;
}

/** A kernel's source and the values that it refers to: numbers, arrays of cells, and objects whose fields it reads. */
export interface KernelSource {
  readonly source: string;
  readonly bindings: readonly unknown[];
  /** Set if the derivations go through a `Combiner`. */
  readonly sums: Sums | undefined;
}

/** Stands for an object among the bindings that are sent to a worker. */
export type Recipe =
  | { readonly rebuild: 'dictionary' }
  | { readonly rebuild: 'call'; readonly name: string; readonly args: Int32Array };

/** Thrown by a kernel that needs something, such as a new dictionary entry, that only the database's own thread has. */
export const DECLINED = new Error('a join needs the thread of its database');

/** Passes a kernel's work on to the meter, and says when the kernel should pause. */
class WorkReporter {
  paused = false;
  #interval = 0;
  #pauses = false;
  readonly #meter: KernelOutput['meter'];

  constructor(meter: KernelOutput['meter']) {
    this.#meter = meter;
  }

  reset(pauseAfter: number): void {
    this.#interval = Math.min(pauseAfter, REPORT_INTERVAL);
    this.#pauses = pauseAfter !== END;
    this.paused = false;
  }

  /** Given the unreported work, reports it if that is due, and returns how much is still unreported. */
  tally(work: number): number {
    if (work <= this.#interval) return work;
    this.#meter.spend(work);
    this.paused = this.#pauses;
    return 0;
  }
}

/** The functions and classes that generated code may call. */
const RUNTIME = {
  WorkReporter,
  seek,
  findSingle,
  findPair,
  findTuple,
  findGroup,
  groupLength,
  fold,
  mayHold,
  difference,
  doubleOf,
  doublesOf,
  decline(): never {
    throw DECLINED;
  },
};

/**
 * Wraps a kernel's loops in the rest of its source. The loops end by only storing their counters in the `last`
 * variables. More code there would not have run yet when V8 optimises a long loop, so every run would deoptimise on it.
 */
export function sourceAround(bindings: readonly string[], loops: readonly string[]): string {
  return `'use strict';
const { ${Object.keys(RUNTIME).join(', ')} } = runtime, { meter, sink, output } = kernelOutput;
const [${bindings.join(', ')}] = bindings;
var lastWork = 0, lastFilled = 0, lastItem = 0, lastItems = 0, lastWithin = 0;
const reporter = new WorkReporter(meter), doubles = doublesOf(output);
function join(pass) {
${loops.join('\n')}
}
return (pass) => {
  reporter.reset(pass.pauseAfter);
  join(pass);
  pass.from = lastItem;
  pass.to = lastItems;
  pass.within = lastWithin;
  meter.spend(lastWork);
  if (lastFilled > 0) sink.absorb(output, lastFilled, pass.sign);
};`;
}

type Factory = (runtime: typeof RUNTIME, kernelOutput: KernelOutput, bindings: readonly unknown[]) => Kernel;

const CACHED_FACTORIES = 1024;
/** Compiled code by source. Joins of one shape have one source whatever they read, so they share optimised code. */
const factories = new Map<string, Factory>();

export function instantiate({ source, bindings, sums }: KernelSource, kernelOutput: KernelOutput): Kernel {
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- compiling joins is the point
  const compile = (): Factory => new Function('runtime, kernelOutput, bindings', source) as Factory;
  const factory = factories.get(source) ?? compile();
  if (factories.size === CACHED_FACTORIES) factories.clear();
  factories.set(source, factory);
  if (!sums) return factory(RUNTIME, kernelOutput, bindings);
  const { meter, output } = kernelOutput;
  const sink = new Combiner(sums, kernelOutput.sink);
  const kernel = factory(RUNTIME, { meter, sink, output }, bindings);
  return (pass) => {
    sink.reset();
    kernel(pass);
    sink.flush(pass.sign);
  };
}

/** Joins never nest, so they share one output buffer. */
const OUTPUT = new Int32Array(1 << 13);

/** An output buffer that can hold a derivation of `width` integers. */
export function outputFor(width: number): Int32Array {
  return width <= OUTPUT.length ? OUTPUT : new Int32Array(width);
}
