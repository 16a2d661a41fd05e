import { DEFAULT_LIMITS, exhausted, type FactflowError, type Limits, overLimit } from '../protocol/index.js';

/** Tells whether the JavaScript heap really has room. */
export interface HeapGauge {
  /** Counts bytes that are about to be allocated, and cannot be refused. */
  note(bytes: number): void;
  /** Counts bytes that are about to be allocated, and says whether they fit. */
  hasRoom(bytes: number): boolean;
}

/** An operation that allocates less than this in total is not refused, even when the heap is full. */
const NEGLIGIBLE_BYTES = 2 ** 20;
/** The dictionary is swept once its garbage may take this fraction of the budget that was free after the last sweep. */
const SWEEP_SHARE = 1 / 4;

export function heapIsFull(): FactflowError {
  return exhausted(
    "the JavaScript heap has too little memory left: ask for less at once, or raise Node's --max-old-space-size",
  );
}

/**
 * Limits what one database keeps on the JavaScript heap: keywords, lists, pulled maps and waiting writes. V8 kills a
 * thread that fills its heap, so there are two checks. Retained bytes count against `heapBytes`. And any large
 * allocation asks the gauge, since the heap also holds results on their way to readers, and perhaps other databases.
 */
export class HeapBudget {
  #bytes = 0;
  readonly #limits: Limits;
  readonly #gauge: HeapGauge | undefined;
  /** The value of `#bytes` when the current evaluation began. Outside an evaluation, `charge` never throws. */
  #beforeEvaluation: number | undefined;
  #afterSweep = 0;
  /** Bytes that were live at the last sweep, and may no longer be. */
  #released = 0;

  constructor(limits = DEFAULT_LIMITS, gauge?: HeapGauge) {
    this.#limits = limits;
    this.#gauge = gauge;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Whether garbage may be taking room that an evaluation will need. */
  get needsSweep(): boolean {
    const garbage = this.#bytes - this.#afterSweep + this.#released;
    return garbage > Math.max(NEGLIGIBLE_BYTES, SWEEP_SHARE * (this.#limits.heapBytes - this.#afterSweep));
  }

  setEvaluating(isEvaluating: boolean): void {
    this.#beforeEvaluation = isEvaluating ? this.#bytes : undefined;
  }

  /** Counts bytes that the database retains. A negative amount frees them. */
  charge(bytes: number): void {
    if (bytes > 0 && this.#beforeEvaluation === undefined) this.#gauge?.note(bytes);
    else if (bytes > 0) this.#check(bytes, this.#bytes + bytes - this.#beforeEvaluation!);
    this.#bytes += bytes;
  }

  /** Throws unless the heap has room for `bytes` more. `total` is all that the operation allocates, these included. */
  expect(bytes: number, total = bytes): void {
    if (total < NEGLIGIBLE_BYTES) this.#gauge?.note(bytes);
    else if (this.#gauge?.hasRoom(bytes) === false) throw heapIsFull();
  }

  /** Records that an operator has ended, so that `bytes` of the values that it computed may now be garbage. */
  release(bytes: number): void {
    this.#released += bytes;
  }

  noteSweep(): void {
    [this.#afterSweep, this.#released] = [this.#bytes, 0];
  }

  #check(bytes: number, total: number): void {
    if (this.#bytes + bytes <= this.#limits.heapBytes) return this.expect(bytes, total);
    // Forces a sweep, since an operator loaded from a checkpoint does not know how many bytes to release.
    this.release(this.#bytes);
    throw overLimit(
      'the values that the query computes need more memory than',
      this.#limits,
      'heapBytes',
      'byte',
    );
  }
}
