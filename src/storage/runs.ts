import type { ByteReader, ByteWriter } from '../codec/bytes.js';
import { pack, unpack } from './packing.js';

/** A set of records within one segment, as sorted ranges. */
export class Runs {
  /** The number of records in the set. */
  count = 0;
  readonly #bounds: number[] = [];

  static read(reader: ByteReader): Runs {
    const runs = new Runs();
    const steps = unpack(reader, reader.uint32(), 2);
    for (let at = 0, end = 0; at < steps.length; at += 2)
      runs.add((end += steps[at]), (end += steps[at + 1]));
    return runs;
  }

  /** Writes each range as the gap before it and its length. */
  write(writer: ByteWriter): void {
    const steps = Int32Array.from(this.#bounds, (bound, at) => bound - (this.#bounds[at - 1] ?? 0));
    pack(writer.uint32(steps.length / 2), steps, 2);
  }

  /** Adds [start, end), which must not start before the range that was added last. */
  add(start: number, end: number): void {
    const bounds = this.#bounds;
    const reached = bounds.length > 0 ? bounds[bounds.length - 1] : -1;
    if (end <= Math.max(start, reached)) return;
    this.count += end - Math.max(start, reached);
    if (start <= reached) bounds[bounds.length - 1] = end;
    else bounds.push(start, end);
  }

  forEach(visit: (start: number, end: number) => void): void {
    for (let at = 0; at < this.#bounds.length; at += 2) visit(this.#bounds[at], this.#bounds[at + 1]);
  }

  /** The records below `limit` that are in either set. */
  union(other: Runs, limit: number): Runs {
    const union = new Runs();
    const [a, b] = [this.#bounds, other.#bounds];
    for (let i = 0, j = 0; i < a.length || j < b.length;) {
      const fromA = j === b.length || (i < a.length && a[i] <= b[j]);
      const bounds = fromA ? a : b;
      const at = (fromA ? (i += 2) : (j += 2)) - 2;
      union.add(bounds[at], Math.min(bounds[at + 1], limit));
    }
    return union;
  }
}
