import { isInline, NO_CELL } from '../protocol/index.js';
import type { Dictionary, Memory } from '../values/index.js';
import { fillEntries } from './entry-cache.js';
import { EMPTY, Forest } from './forest.js';
import type { Keying } from './key-index.js';
import { ENTRY_WIDTH } from './lookups.js';
import type { Meter } from './meter.js';
import type { Index, Progress } from './relation.js';

/** The distinct values of one column, in order, so that a comparison can propose values without a scan. */
export class OrderedIndex implements Index {
  readonly key: string;
  readonly #dictionary: Dictionary;
  readonly #meter: Meter;
  readonly #keying: Keying;
  readonly #forest: Forest;
  #root = EMPTY;

  /** `keying.index` must be loaded before this ordered index is. */
  constructor(memory: Memory, dictionary: Dictionary, meter: Meter, keying: Keying) {
    this.key = OrderedIndex.keyFor(keying.column);
    this.#dictionary = dictionary;
    this.#meter = meter;
    this.#keying = keying;
    this.#forest = new Forest(memory, meter, (a, b) => dictionary.compare(a, b));
  }

  static keyFor(column: number): string {
    return `ordered ${column}`;
  }

  get size(): number {
    return this.#forest.size;
  }

  /** An entry for each value of the bounds' type from `least` to `most`, inclusive. One bound may be `NO_CELL`. */
  between(least: number, most: number): Int32Array {
    const dictionary = this.#dictionary;
    const { index } = this.#keying;
    const kind = dictionary.kind(least === NO_CELL ? most : least);
    const from = this.#forest.rank(this.#root, (cell) =>
      least === NO_CELL ? dictionary.kind(cell) < kind : dictionary.compare(cell, least) < 0,
    );
    const to = this.#forest.rank(
      this.#root,
      (cell) => dictionary.kind(cell) <= kind && (most === NO_CELL || dictionary.compare(cell, most) <= 0),
    );
    const rows: number[] = [];
    this.#forest.each(this.#root, from, to, (cell) => rows.push(index.first(index.find1(cell))));
    return fillEntries(new Int32Array(rows.length * ENTRY_WIDTH), index.table, rows, this.#keying.column);
  }

  link(row: number): void {
    this.#root = this.#forest.add(this.#root, this.#cell(row), 1);
  }

  unlink(row: number): void {
    this.#root = this.#forest.add(this.#root, this.#cell(row), -1);
  }

  load(_?: Int32Array, progress?: Progress): void {
    const { index } = this.#keying;
    const cells = index.scan().map((row) => this.#cell(row));
    const compare = (a: number, b: number): number => {
      progress?.(1);
      return this.#dictionary.compare(a, b);
    };
    cells.sort(cells.every(isInline) ? undefined : compare);
    this.#meter.work += cells.length;
    this.#forest.clear();
    this.#root = this.#forest.build(cells, (cell) => {
      progress?.(1);
      return index.count(cell);
    });
  }

  reset(): void {
    this.load();
  }

  #cell(row: number): number {
    return this.#keying.index.table.cell(row, this.#keying.column);
  }
}
