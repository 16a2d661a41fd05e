import { type Row, toEdn, type Update } from '../../protocol/index.js';
import { heapIsFull } from '../../values/index.js';
import { heapGauge } from '../../workers/index.js';
import { withFrontier } from '../query/commit-point.js';

const BYTES_PER_ENTRY = 64;

/** Merges consecutive updates. Opposite changes to a row cancel, so the size is at most the old plus the new result. */
export class MergedUpdates {
  readonly #added = new Map<string, Row>();
  readonly #removed = new Map<string, Row>();
  readonly #warnings = new Set<string>();
  /** The number of updates merged so far, and the `tx` of the first. */
  updates = 0;
  first: number | undefined;
  /** An estimate of the heap that the maps' keys take. */
  bytes = 0;
  #position = { tx: 0, cursor: '' };
  #frontier: number | undefined;

  get size(): number {
    return this.#added.size + this.#removed.size;
  }

  /** Merges in the next update. Throws if the heap fills up, after which this object must be discarded. */
  merge({ tx, cursor, added, removed, warnings, frontier }: Update): void {
    const toggle = (rows: readonly Row[], into: Map<string, Row>, opposite: Map<string, Row>): void => {
      for (const row of rows) {
        const key = toEdn(row);
        const bytes = BYTES_PER_ENTRY + key.length;
        if (!heapGauge.hasRoom(bytes)) throw heapIsFull();
        if (opposite.delete(key)) this.bytes -= bytes;
        else {
          into.set(key, row);
          this.bytes += bytes;
        }
      }
    };
    toggle(removed, this.#removed, this.#added);
    toggle(added, this.#added, this.#removed);
    for (const warning of warnings) this.#warnings.add(warning);
    this.#position = { tx, cursor };
    this.#frontier = frontier;
    this.updates++;
    this.first ??= tx;
  }

  toUpdate(): Update {
    const [added, removed] = [[...this.#added.values()], [...this.#removed.values()]];
    const update = { ...this.#position, snapshot: false, added, removed, warnings: [...this.#warnings] };
    return withFrontier(update, this.#frontier);
  }
}
