import { EMPTY, type Forest, type Relation, type Table } from '../../arrangements/index.js';
import type { SortKey, Window } from '../../language/index.js';
import type { Context, Operator } from '../operator.js';
import { rowOrder } from '../row-order.js';

const ROOT = 0;

/**
 * `:offset` and `:limit`. All input rows are kept in order, and a row that comes or goes moves at most one row
 * into the window and one out of it. So a change costs O(log n), whatever the window's place and size.
 */
export class WindowOperator implements Operator {
  readonly outputs: readonly Relation[];
  readonly #context: Context;
  readonly #input: Relation;
  /** A copy of the input, whose row numbers, unlike a relation's, never change. */
  readonly #rows: Table;
  readonly #compare: (a: number, b: number) => number;
  readonly #forest: Forest;
  readonly #start: number;
  readonly #end: number;
  /** For each partition, the root of its order-statistic tree. */
  readonly #parts: Table;

  constructor(
    input: string,
    order: readonly SortKey[],
    { offset, limit }: Window,
    partition: number,
    context: Context,
  ) {
    const { scope, arrangements } = context;
    this.#context = context;
    this.#input = context.read(input);
    this.outputs = [scope.relation(this.#input.arity)];
    this.#rows = scope.table(this.#input.arity);
    this.#compare = rowOrder(this.#rows, order, arrangements.dictionary);
    this.#forest = scope.forest(this.#compare);
    this.#start = offset;
    this.#end = offset + limit;
    this.#parts = scope.table(partition, 1);
  }

  evaluate(): void {
    this.#rows.presize(this.#input.count);
    const rows = this.#input.scan().map((row) => this.#copy(row));
    this.#context.arrangements.meter.spend(rows.length);
    const partOf = new Int32Array(this.#rows.top);
    for (const row of rows) partOf[row] = this.#partOf(row);
    rows.sort((a, b) => partOf[a] - partOf[b] || this.#compare(a, b));
    for (let from = 0, to = 0; from < rows.length; from = to) {
      while (to < rows.length && partOf[rows[to]] === partOf[rows[from]]) to++;
      const root = this.#forest.build(rows, () => 1, from, to);
      this.#parts.setField(partOf[rows[from]], ROOT, root);
      this.#forest.each(root, this.#start, this.#end, (row) => this.#show(row));
    }
  }

  step(): void {
    for (const changed of this.#input.leaving.view()) {
      const row = this.#copy(changed);
      const part = this.#partOf(row);
      const [first, beyond] = this.#displaced(row, this.#parts.field(part, ROOT));
      if (beyond !== undefined) this.#show(beyond);
      if (first !== undefined) this.#hide(first);
      if (this.#change(part, row, -1) === EMPTY) this.#parts.delete(part);
      this.#rows.delete(row);
    }
    for (const changed of this.#input.entering.view()) {
      const row = this.#copy(changed);
      const [first, beyond] = this.#displaced(row, this.#change(this.#partOf(row), row, 1));
      if (first !== undefined) this.#show(first);
      if (beyond !== undefined) this.#hide(beyond);
    }
  }

  #partOf(row: number): number {
    return this.#parts.intern(this.#rows.cells, row * this.#rows.stride);
  }

  /** Inserts (1) or removes (-1) a row in a partition's tree, and returns the new root. */
  #change(part: number, row: number, sign: number): number {
    const root = this.#forest.add(this.#parts.field(part, ROOT), row, sign);
    this.#parts.setField(part, ROOT, root);
    return root;
  }

  /** Returns the row that the presence of `row` pushes into the window, and the row that it pushes out, if any. */
  #displaced(row: number, root: number): (number | undefined)[] {
    const forest = this.#forest;
    const rank = forest.rank(root, (other) => this.#compare(other, row) < 0);
    const at = (place: number): number | undefined =>
      place < forest.total(root) ? forest.select(root, place) : undefined;
    return rank < this.#end ? [rank < this.#start ? at(this.#start) : row, at(this.#end)] : [];
  }

  #copy(row: number): number {
    return this.#rows.intern(this.#input.cells, row * this.#input.stride);
  }

  #show(row: number): void {
    this.outputs[0].add(this.#rows.cells, row * this.#rows.stride);
  }

  #hide(row: number): void {
    this.outputs[0].remove(this.outputs[0].find(this.#rows.cells, row * this.#rows.stride));
  }
}
