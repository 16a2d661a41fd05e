import { EMPTY, type Forest, NO_ROW, type Relation, type Table } from '../../../arrangements/index.js';
import { Payloads } from '../../../rings/index.js';
import { type Dictionary, Kind } from '../../../values/index.js';
import type { Context } from '../../operator.js';

/** An entry's fields: whether it is in a tree, and whether its subtree has changed since its totals were computed. */
const [PLACED, STALE] = [0, 1];
export const ENTRY_FIELDS = 2;
/** A partition has one root per type, as types do not compare. */
export const PARTITION_FIELDS = Object.keys(Kind).length;

export interface Shape {
  /** The number of columns in a partition's key. An entry has one more column, its position. */
  readonly arity: number;
  readonly descending: boolean;
  /** The number of components in an entry's payload. */
  readonly width: number;
  /** The numbers of extra fields for the caller's use. They start at `ENTRY_FIELDS` and at `PARTITION_FIELDS`. */
  readonly entryFields: number;
  readonly partitionFields: number;
  /** Called after a subtree's totals are recomputed, with the entries of its root and children (or `NO_ROW`). */
  readonly summarise?: (entry: number, left: number, right: number) => void;
}

/** Search trees augmented with subtree sums. Each partition holds entries, ordered by position, with payloads. */
export class RunningSums {
  readonly entries: Table;
  readonly partitions: Table;
  readonly forest: Forest;
  /** For each entry, `own` has its payload, and `totals` has the sum of the payloads in its subtree. */
  readonly own: Payloads;
  readonly totals: Payloads;
  readonly #shape: Shape;
  readonly #dictionary: Dictionary;

  constructor({ scope, arrangements }: Context, shape: Shape) {
    this.entries = scope.table(shape.arity + 1, ENTRY_FIELDS + shape.entryFields);
    this.partitions = scope.table(shape.arity, PARTITION_FIELDS + shape.partitionFields);
    this.own = scope.keep(new Payloads(scope.memory, shape.width));
    this.totals = scope.keep(new Payloads(scope.memory, shape.width));
    this.#shape = shape;
    this.#dictionary = arrangements.dictionary;
    this.forest = scope.forest(
      (a, b) => this.compare(this.positionOf(a), this.positionOf(b)),
      (node) => this.entries.setField(this.forest.item(node), STALE, 1),
    );
  }

  positionOf(entry: number): number {
    return this.entries.cell(entry, this.#shape.arity);
  }

  /** Compares positions in summing order: negative if `a` counts towards the running sum at `b`. */
  compare(a: number, b: number): number {
    return this.#shape.descending ? this.#dictionary.compare(b, a) : this.#dictionary.compare(a, b);
  }

  partitionOf(entry: number): number {
    return this.partitions.intern(this.entries.cells, entry * this.entries.stride);
  }

  roots(partition: number): number[] {
    return Object.values(Kind).flatMap((kind) => this.partitions.field(partition, kind) || []);
  }

  rootFor(partition: number, position: number): number {
    return this.partitions.field(partition, this.#dictionary.kind(position));
  }

  /** Finds or creates the entry for a (partition, position) row. After changing its payload, call `place`. */
  entryOf({ cells, stride }: Relation, row: number): number {
    const { size } = this.entries;
    const entry = this.entries.intern(cells, row * stride);
    if (this.entries.size > size) for (const payloads of [this.own, this.totals]) payloads.zero(entry);
    return entry;
  }

  /**
   * Updates the tree after an entry's payload changed, deleting the entry if that is zero. Returns its partition, whose
   * totals are out of date until `settle`.
   */
  place(entry: number): number {
    const partition = this.partitionOf(entry);
    const kind = this.#dictionary.kind(this.positionOf(entry));
    const [was, is] = [this.entries.field(entry, PLACED), Number(!this.own.isZero(entry))];
    const root = this.partitions.field(partition, kind);
    if (was !== is) this.partitions.setField(partition, kind, this.forest.add(root, entry, is - was));
    else if (is && !this.entries.field(entry, STALE)) this.forest.touch(root, entry);
    this.entries.setField(entry, PLACED, is);
    if (!is) this.#delete(entry);
    return partition;
  }

  /** Brings a partition's totals up to date. Each node is computed once, however many changes there were below it. */
  settle(partition: number): void {
    for (const root of this.roots(partition)) this.#settle(root);
  }

  /** Recomputes a node's totals from its own payload and its children's totals. */
  refresh(node: number): void {
    const { forest, own, totals } = this;
    const entry = forest.item(node);
    const left = forest.left(node) === EMPTY ? NO_ROW : forest.item(forest.left(node));
    const right = forest.right(node) === EMPTY ? NO_ROW : forest.item(forest.right(node));
    totals.copy(entry, own, entry);
    if (left !== NO_ROW) totals.addFrom(entry, totals, left);
    if (right !== NO_ROW) totals.addFrom(entry, totals, right);
    this.#shape.summarise?.(entry, left, right);
  }

  #settle(node: number): void {
    const { forest, entries } = this;
    if (node === EMPTY || !entries.field(forest.item(node), STALE)) return;
    entries.setField(forest.item(node), STALE, 0);
    this.#settle(forest.left(node));
    this.#settle(forest.right(node));
    this.refresh(node);
  }

  #delete(entry: number): void {
    this.entries.delete(entry);
    for (const payloads of [this.own, this.totals]) {
      if (this.entries.size === 0) payloads.reset();
      else payloads.zero(entry);
    }
  }
}
