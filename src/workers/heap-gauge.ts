import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { HeapGauge } from '../values/index.js';
import { heapBytes } from './machine.js';

/** The heap is measured each time this share of it has been allocated. */
const MEASURED_EVERY = 1 / 64;
/** Above this share, garbage is collected to see what is really in use. */
const COLLECTED_ABOVE = 0.85;
/** Above this share of live data the heap counts as full. V8 itself gives up soon after 80%. */
const FULL_ABOVE = 0.75;

/** Measures this thread's JavaScript heap, whoever has filled it: any of its databases, or the program around them. */
class ThreadHeapGauge implements HeapGauge {
  readonly #capacity = heapBytes();
  #unmeasured = 0;
  /** Each frees what it holds if that is much, and says whether it did. They are called when the heap is full. */
  readonly shedders = new Set<() => boolean>();

  note(bytes: number): void {
    this.#unmeasured += bytes;
  }

  hasRoom(bytes: number): boolean {
    const step = MEASURED_EVERY * this.#capacity;
    if ((this.#unmeasured += bytes) < step) return true;
    if (this.#shareWith(bytes) > COLLECTED_ABOVE) {
      collectGarbage();
      // One request for very much is no reason to cut others off.
      if (this.#shareWith(Math.min(bytes, step)) > FULL_ABOVE && this.#shed()) collectGarbage();
      if (this.#shareWith(bytes) > FULL_ABOVE) return false;
    }
    this.#unmeasured = 0;
    return true;
  }

  #shed(): boolean {
    return [...this.shedders].filter((shed) => shed()).length > 0;
  }

  #shareWith(bytes: number): number {
    return (getHeapStatistics().used_heap_size + bytes) / this.#capacity;
  }
}

let collect: (() => void) | undefined;

/** V8 gives its collector only to a context that is made while the flag is set. */
function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}

export const heapGauge = new ThreadHeapGauge();
