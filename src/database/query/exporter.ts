import type { Arrangements } from '../../arrangements/index.js';
import type { Datum } from '../../protocol/index.js';
import { type Dictionary, type HeapBudget, MAX_CACHED_LENGTH } from '../../values/index.js';

/** The heap is asked for room each time that the values have taken this much more. */
const BYTES_BETWEEN_CHECKS = 2 ** 16;

/** Decodes the values of one result, and fails before they fill the JavaScript heap. */
export class Exporter {
  readonly #dictionary: Dictionary;
  readonly #heapBudget: HeapBudget;
  /** The bytes that the heap has been asked for, and those taken since. */
  #checked: number;
  #unchecked = 0;
  /** Many rows may have the same long string, and they share one copy of it. */
  #longStrings: Map<number, string> | undefined;

  /** `bytes` is what the result takes without its values. */
  constructor({ dictionary, heapBudget }: Arrangements, bytes: number) {
    this.#dictionary = dictionary;
    this.#heapBudget = heapBudget;
    this.#checked = bytes;
  }

  export(cell: number): Datum {
    const known = this.#dictionary.cachedString(cell) ?? this.#longStrings?.get(cell);
    if (known !== undefined) return known;
    if ((this.#unchecked += this.#dictionary.exportBytes(cell)) > BYTES_BETWEEN_CHECKS) this.check();
    const datum = this.#dictionary.export(cell);
    if (typeof datum === 'string' && datum.length > MAX_CACHED_LENGTH)
      (this.#longStrings ??= new Map()).set(cell, datum);
    return datum;
  }

  /** Throws unless the heap has room for the values so far. Call it after the last value too. */
  check(): void {
    this.#heapBudget.expect(this.#unchecked, (this.#checked += this.#unchecked));
    this.#unchecked = 0;
  }
}
