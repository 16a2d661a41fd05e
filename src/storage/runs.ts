/** A set of records within one segment, as ranges in order. Each is stored as its first record and its last. */
export class Runs {
  /** How many records it has. */
  count = 0;
  readonly #bounds: number[] = [];

  static decode(bytes: Uint8Array): Runs {
    const runs = new Runs();
    const bounds = new Uint16Array(new Uint8Array(bytes).buffer);
    for (let at = 0; at < bounds.length; at += 2) runs.add(bounds[at], bounds[at + 1] + 1);
    return runs;
  }

  encode(): Uint8Array {
    return new Uint8Array(Uint16Array.from(this.#bounds).buffer);
  }

  /** Adds [start, end), which must not start before the range that was added last. */
  add(start: number, end: number): void {
    const bounds = this.#bounds;
    const reached = bounds.length > 0 ? bounds[bounds.length - 1] + 1 : -1;
    if (end <= Math.max(start, reached)) return;
    this.count += end - Math.max(start, reached);
    if (start <= reached) bounds[bounds.length - 1] = end - 1;
    else bounds.push(start, end - 1);
  }

  forEach(visit: (start: number, end: number) => void): void {
    for (let at = 0; at < this.#bounds.length; at += 2) visit(this.#bounds[at], this.#bounds[at + 1] + 1);
  }

  /** The records below `limit` that are in either set. */
  union(other: Runs, limit: number): Runs {
    const union = new Runs();
    const [a, b] = [this.#bounds, other.#bounds];
    for (let i = 0, j = 0; i < a.length || j < b.length;) {
      const fromA = j === b.length || (i < a.length && a[i] <= b[j]);
      const bounds = fromA ? a : b;
      const at = (fromA ? (i += 2) : (j += 2)) - 2;
      union.add(bounds[at], Math.min(bounds[at + 1] + 1, limit));
    }
    return union;
  }
}
