import { EMPTY, type Forest, NO_ROW, type Relation, type Table } from '../../../arrangements/index.js';
import { exactly, Payloads } from '../../../rings/index.js';
import { type Dictionary, Kind } from '../../../values/index.js';
import type { Context } from '../../operator.js';

/** An entry's field: whether it is in a tree. A partition's fields: a tree for each type, since types do not compare. */
const PLACED = 0;
export const ENTRY_FIELDS = 1;
export const PARTITION_FIELDS = Object.keys(Kind).length;

export interface Shape {
  /** The columns of a partition. An entry has one more, its position. */
  readonly arity: number;
  readonly descending: boolean;
  /** The components of an entry's payload. */
  readonly width: number;
  /** The owner's fields, from `ENTRY_FIELDS` and `PARTITION_FIELDS` on. */
  readonly entryFields: number;
  readonly partitionFields: number;
  /** Called whenever a subtree's totals have been made anew, with its children's entries or `NO_ROW`. */
  readonly summarise?: (entry: number, left: number, right: number) => void;
}

/** An ordered index with ring sums in its nodes: for each partition, entries by position, each with a payload. */
export class RunningSums {
  readonly entries: Table;
  readonly partitions: Table;
  readonly forest: Forest;
  /** By entry: its own payload, and the sum of those in its subtree. */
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
      (node) => this.refresh(node),
    );
  }

  positionOf(entry: number): number {
    return this.entries.cell(entry, this.#shape.arity);
  }

  /** Negative if the first position counts towards the sum at the second. */
  compare(a: number, b: number): number {
    return this.#shape.descending ? this.#dictionary.compare(b, a) : this.#dictionary.compare(a, b);
  }

  partitionOf(entry: number): number {
    return this.partitions.intern(this.entries.cells, entry * this.entries.stride);
  }

  /** The roots of a partition's trees. */
  roots(partition: number): number[] {
    return Object.values(Kind).flatMap((kind) => this.partitions.field(partition, kind) || []);
  }

  rootFor(partition: number, position: number): number {
    return this.partitions.field(partition, this.#dictionary.kind(position));
  }

  /** The entry for a row of (partition, position). After changing its payload, call `place`. */
  entryOf({ cells, stride }: Relation, row: number): number {
    const { size } = this.entries;
    const entry = this.entries.intern(cells, row * stride);
    if (this.entries.size > size) for (const payloads of [this.own, this.totals]) payloads.reset(entry);
    return entry;
  }

  /** Brings the tree up to date with an entry's payload, and deletes the entry if that is zero. Returns its partition. */
  place(entry: number): number {
    const partition = this.partitionOf(entry);
    const kind = this.#dictionary.kind(this.positionOf(entry));
    const [was, is] = [this.entries.field(entry, PLACED), Number(!this.own.isZero(entry))];
    if (was || is)
      this.partitions.setField(
        partition,
        kind,
        this.forest.add(this.partitions.field(partition, kind), entry, is - was),
      );
    this.entries.setField(entry, PLACED, is);
    if (!is) this.#delete(entry);
    return partition;
  }

  /** Makes a node's totals anew from its children's. */
  refresh(node: number): void {
    const { forest, own, totals } = this;
    const entry = forest.item(node);
    const left = forest.left(node) === EMPTY ? NO_ROW : forest.item(forest.left(node));
    const right = forest.right(node) === EMPTY ? NO_ROW : forest.item(forest.right(node));
    for (let i = 0; i < own.width; i++) {
      const below = exactly.add(
        left === NO_ROW ? 0 : totals.get(left, i),
        right === NO_ROW ? 0 : totals.get(right, i),
      );
      totals.set(entry, i, exactly.add(below, own.get(entry, i)));
    }
    this.#shape.summarise?.(entry, left, right);
  }

  #delete(entry: number): void {
    this.entries.delete(entry);
    for (const payloads of [this.own, this.totals]) {
      if (this.entries.size === 0) payloads.clear();
      else payloads.reset(entry);
    }
  }
}
