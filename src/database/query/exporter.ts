import type { Arrangements } from '../../arrangements/index.js';
import type { Datum } from '../../protocol/index.js';
import { type Dictionary, type HeapBudget, MAX_CACHED_LENGTH } from '../../values/index.js';

/** Decodes the values of one result, and fails before they fill the JavaScript heap. */
export class Exporter {
  readonly #dictionary: Dictionary;
  readonly #heapBudget: HeapBudget;
  #bytes: number;
  /** Many rows may have the same long string, and they share one copy of it. */
  #longStrings: Map<number, string> | undefined;

  /** `bytes` is what the result takes without its values. */
  constructor({ dictionary, heapBudget }: Arrangements, bytes: number) {
    this.#dictionary = dictionary;
    this.#heapBudget = heapBudget;
    this.#bytes = bytes;
  }

  export(cell: number): Datum {
    const known = this.#longStrings?.get(cell);
    if (known !== undefined) return known;
    const bytes = this.#dictionary.exportBytes(cell);
    if (bytes > 0) this.#heapBudget.expect(bytes, (this.#bytes += bytes));
    const datum = this.#dictionary.export(cell);
    if (bytes > MAX_CACHED_LENGTH && typeof datum === 'string' && datum.length > MAX_CACHED_LENGTH)
      (this.#longStrings ??= new Map()).set(cell, datum);
    return datum;
  }
}
