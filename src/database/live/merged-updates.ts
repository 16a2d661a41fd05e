import { type Row, toEdn, type Update } from '../../protocol/index.js';
import { heapIsFull } from '../../values/index.js';
import { heapGauge } from '../../workers/index.js';
import { withFrontier } from '../query/commit-point.js';

const BYTES_PER_ENTRY = 64;

/** Several updates as one. A row that came and went is in neither set, so it never outgrows two results. */
export class MergedUpdates {
  readonly #added = new Map<string, Row>();
  readonly #removed = new Map<string, Row>();
  readonly #warnings = new Set<string>();
  /** How many updates it holds, and the `tx` of the first. */
  updates = 0;
  first: number | undefined;
  /** Roughly the heap that its keys take. */
  bytes = 0;
  #position = { tx: 0, cursor: '' };
  #frontier: number | undefined;

  get size(): number {
    return this.#added.size + this.#removed.size;
  }

  /** It throws if the heap fills up, and is then of no further use. */
  absorb({ tx, cursor, added, removed, warnings, frontier }: Update): void {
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
