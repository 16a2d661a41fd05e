import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { type HeapGauge, heapIsFull } from '../values/index.js';
import { heapBytes } from './machine.js';

/** The heap is measured each time this fraction of its capacity has been allocated. */
const MEASURED_EVERY = 1 / 64;
/** When the heap is fuller than this fraction, a garbage collection is forced, to measure the live data. */
const COLLECTED_ABOVE = 0.77;
/** The heap counts as full when live data exceed this fraction. V8 itself runs out of memory soon after 80%. */
const FULL_ABOVE = 0.72;
/** A database that is being loaded shares the heap if others' live data exceed this fraction. */
const SHARED_ABOVE = 0.15;
const FULL_TIMES_BEFORE_PAUSE = 3;

/** Measures this thread's JavaScript heap, whoever has filled it: any of its databases, or the program around them. */
class ThreadHeapGauge implements HeapGauge {
  readonly #capacity = heapBytes();
  #unmeasured = 0;
  /** How many collections in a row have left the heap full. */
  #timesFull = 0;
  #pausedUntil = 0;
  /** Callbacks for when the heap is full. Each frees its owner's memory if that is large, and says whether it did. */
  readonly onPressure = new Set<() => boolean>();

  note(bytes: number): void {
    this.#unmeasured += bytes;
  }

  hasRoom(bytes: number): boolean {
    const step = MEASURED_EVERY * this.#capacity;
    if ((this.#unmeasured += bytes) < step) return true;
    if (this.#shareWith(bytes) <= COLLECTED_ABOVE) this.#timesFull = 0;
    // At most `step` of the request counts as pressure, so that one huge request does not make others shed their memory.
    else if (!this.#makeRoom(Math.min(bytes, step)) || this.#shareWith(bytes) > FULL_ABOVE) return false;
    this.#unmeasured = 0;
    return true;
  }

  /**
   * Returns a check to call with the size of each value of a database that is being loaded. It throws if the database
   * does not fit beside the others. A database that has the heap to itself is never refused, so that it can be shrunk.
   */
  checkForLoading(): (bytes: number) => void {
    let loaded = 0;
    let isShared: boolean | undefined;
    return (bytes) => {
      if ((loaded += bytes) < MEASURED_EVERY * this.#capacity) return;
      if (isShared === undefined) collectGarbage();
      isShared ??= this.#shareWith(0) > SHARED_ABOVE;
      if (isShared && !this.hasRoom(bytes)) throw heapIsFull();
    };
  }

  /** Collects garbage, and then sheds memory if it must. While the heap stays full, it pauses between attempts. */
  #makeRoom(bytes: number): boolean {
    const began = performance.now();
    if (began < this.#pausedUntil) return false;
    const isFull = (): boolean => this.#shareWith(bytes) > FULL_ABOVE;
    collectGarbage();
    if (isFull() && [...this.onPressure].filter((shed) => shed()).length > 0) collectGarbage();
    const ended = performance.now();
    this.#timesFull = isFull() ? this.#timesFull + 1 : 0;
    if (this.#timesFull > FULL_TIMES_BEFORE_PAUSE) this.#pausedUntil = ended + (ended - began);
    return this.#timesFull === 0;
  }

  #shareWith(bytes: number): number {
    return (getHeapStatistics().used_heap_size + bytes) / this.#capacity;
  }
}

let collect: (() => void) | undefined;

/** V8 exposes `gc` only in a context that is created while `--expose-gc` is set. */
function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}

export const heapGauge = new ThreadHeapGauge();
