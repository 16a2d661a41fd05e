import { EMPTY, type Forest, type Relation, type Table } from '../arrangements/index.js';
import type { SortKey, Window } from '../language/index.js';
import type { Context, Operator } from './operator.js';
import { rowOrder } from './row-order.js';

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
  #root = EMPTY;

  constructor(input: string, order: readonly SortKey[], { offset, limit }: Window, context: Context) {
    const { lease, arrangements } = context;
    this.#context = context;
    this.#input = context.read(input);
    this.outputs = [lease.relation(this.#input.arity)];
    this.#rows = lease.table(this.#input.arity);
    this.#compare = rowOrder(this.#rows, order, arrangements.dictionary);
    this.#forest = lease.forest(this.#compare);
    this.#start = offset;
    this.#end = offset + limit;
    lease.keep({ persist: (archive) => void (this.#root = archive.value('root', this.#root)) });
  }

  evaluate(): void {
    const rows = this.#input.scan().map((row) => this.#copy(row));
    this.#context.arrangements.meter.spend(rows.length);
    this.#root = this.#forest.build(rows.sort(this.#compare), () => 1);
    this.#forest.each(this.#root, this.#start, this.#end, (row) => this.#show(row));
  }

  step(): void {
    for (const changed of this.#input.leaving.view()) {
      const row = this.#copy(changed);
      const [first, beyond] = this.#displaced(row);
      if (beyond !== undefined) this.#show(beyond);
      if (first !== undefined) this.#hide(first);
      this.#root = this.#forest.add(this.#root, row, -1);
      this.#rows.delete(row);
    }
    for (const changed of this.#input.entering.view()) {
      const row = this.#copy(changed);
      this.#root = this.#forest.add(this.#root, row, 1);
      const [first, beyond] = this.#displaced(row);
      if (first !== undefined) this.#show(first);
      if (beyond !== undefined) this.#hide(beyond);
    }
  }

  /** The row that is in the window only because `row` is in the tree, and the one that is out of it for that reason. */
  #displaced(row: number): (number | undefined)[] {
    const forest = this.#forest;
    const rank = forest.rank(this.#root, (other) => this.#compare(other, row) < 0);
    const at = (place: number): number | undefined =>
      place < forest.total(this.#root) ? forest.select(this.#root, place) : undefined;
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
