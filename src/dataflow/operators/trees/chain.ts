// A product of matrices, whose entries are payloads. No partial product is stored.
//
// Each matrix is a link of the chain. The change to a link is written as a sum of outer products of two vectors. Each
// vector is carried to its end of the chain by vector-matrix products, and only then are the two multiplied out. So a
// change of rank r to one of k matrices of size n costs about r k n^2, where multiplying matrices costs n^3.
import { type HashIndex, type Meter, NEW, OLD } from '../../../arrangements/index.js';
import { type Exact, exactly, type Ring } from '../../../rings/index.js';
import type { Context } from '../../operator.js';
import type { Child } from './join-view.js';
import type { View } from './view.js';

const [LEFT, RIGHT] = [0, 1];

type Vector = Map<number, Exact[]>;

/** An outer product, to be divided by `divisor` component by component if there is one. */
interface Outer {
  readonly vectors: readonly [left: Vector, right: Vector];
  readonly divisor?: readonly Exact[];
}

export class Chain {
  readonly #root: View;
  readonly #ring: Ring;
  readonly #links: readonly (Child & { readonly indexes: readonly HashIndex[] })[];
  readonly #meter: Meter;
  readonly #scratch: Exact[] = [];

  constructor(links: readonly Child[], root: View, { scope, arrangements }: Context) {
    this.#root = root;
    this.#ring = root.ring;
    this.#links = links.map((link) => ({
      ...link,
      indexes: [LEFT, RIGHT].map((end) => scope.index(link.view.relation, [end])),
    }));
    this.#meter = arrangements.meter;
  }

  /** Adds the sealed links' changes to the root. Links left of a change are read new, and those right of it old. */
  step(): void {
    const key = new Int32Array(2);
    for (let at = 0; at < this.#links.length; at++) {
      if (this.#links.slice(at + 1).some(({ view }) => view.relation.isEmptyIn(OLD))) continue;
      for (const { vectors, divisor } of this.#factorChange(this.#links[at])) {
        let [left, right] = vectors;
        for (let i = at - 1; i >= 0; i--) left = this.#multiplyByLink(left, i, RIGHT);
        for (let i = at + 1; i < this.#links.length && left.size > 0; i++)
          right = this.#multiplyByLink(right, i, LEFT);
        this.#meter.spend(left.size * right.size);
        for (const [from, a] of left) {
          for (const [to, b] of right) {
            const product = this.#ring.multiply([...a], b);
            [key[LEFT], key[RIGHT]] = [from, to];
            this.#root.add(
              key,
              0,
              divisor ? product.map((each, i) => divided(each, divisor[i])) : product,
              1,
            );
          }
        }
      }
    }
  }

  /** Writes a link's change as outer products: one if it has rank one, else one per row or column (the fewer). */
  #factorChange({ view, embedding }: Child): Outer[] {
    const lines = [new Map<number, Vector>(), new Map<number, Vector>()];
    for (const row of view.changed.view()) {
      const change = this.#ring.multiply(
        this.#ring.one(),
        view.read(row, 'change', this.#scratch),
        embedding,
      );
      for (const end of [LEFT, RIGHT]) {
        const [own, other] = [view.relation.cell(row, end), view.relation.cell(row, 1 - end)];
        lines[end].set(own, (lines[end].get(own) ?? new Map<number, Exact[]>()).set(other, change));
      }
    }
    this.#meter.spend(view.changed.length);
    const [rows, columns] = lines;
    const rankOne =
      Math.min(rows.size, columns.size) > 1 &&
      rows.size * columns.size === view.changed.length &&
      asRankOne(rows, columns);
    if (rankOne) return [rankOne];
    const unit = (cell: number): Vector => new Map([[cell, this.#ring.one()]]);
    if (rows.size <= columns.size) return Array.from(rows, ([cell, row]) => ({ vectors: [unit(cell), row] }));
    return Array.from(columns, ([cell, column]) => ({ vectors: [column, unit(cell)] }));
  }

  /** Multiplies a vector by the link `at`. The vector is indexed by the link's column `end`. */
  #multiplyByLink(vector: Vector, at: number, end: number): Vector {
    const { view, embedding, indexes } = this.#links[at];
    const { relation } = view;
    const product: Vector = new Map();
    for (const [cell, payload] of vector) {
      const rows = indexes[end].rows(cell);
      this.#meter.spend(1 + rows.length);
      for (const row of rows) {
        if (!(relation.states[row] & (end === RIGHT ? NEW : OLD))) continue;
        const term = this.#ring.multiply(
          [...payload],
          view.read(row, end === RIGHT ? 'new' : 'old', this.#scratch),
          embedding,
        );
        const sum = product.get(relation.cell(row, 1 - end));
        if (sum) term.forEach((each, i) => (sum[i] = exactly.add(sum[i], each)));
        else product.set(relation.cell(row, 1 - end), term);
      }
    }
    return product;
  }
}

/** A dense matrix has rank one if it equals its first column times its first row, divided by their common entry. */
function asRankOne(
  rows: ReadonlyMap<number, Vector>,
  columns: ReadonlyMap<number, Vector>,
): Outer | undefined {
  const [firstRow] = rows.values();
  const [[cell, pivot]] = firstRow;
  const firstColumn = columns.get(cell)!;
  const fits = (entry: Exact, left: Exact, right: Exact, divisor: Exact): boolean =>
    divisor === 0
      ? entry === 0
      : exactly.compare(exactly.multiply(entry, divisor), exactly.multiply(left, right)) === 0;
  for (const [from, row] of rows) {
    for (const [to, entry] of row) {
      if (!entry.every((each, i) => fits(each, firstColumn.get(from)![i], firstRow.get(to)![i], pivot[i])))
        return undefined;
    }
  }
  return { vectors: [firstColumn, firstRow], divisor: pivot };
}

function divided(product: Exact, divisor: Exact): Exact {
  return product === 0 ? 0 : exactly.divide(product, divisor);
}
