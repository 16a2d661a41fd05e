import type { Datum } from '../protocol/index.js';
import type { Archive, Dictionary, Memory, Persistent } from '../values/index.js';
import type { IndexRegistry } from './index-registry.js';
import { type Attribute, Facts, VALUE } from './facts.js';
import { type Comparator, Forest } from './forest.js';
import { HashIndex } from './hash-index.js';
import type { Keying } from './key-index.js';
import type { Meter } from './meter.js';
import { OrderedIndex } from './ordered-index.js';
import { Presence } from './presence.js';
import { Projection } from './projection.js';
import { type Index, type Observer, Relation } from './relation.js';
import { type Renaming, Table } from './table.js';

/** A structure that keeps cells after a transaction ends, so that their dictionary entries must be kept too. */
export interface CellHolder {
  readonly size: number;
  forEachCell(visit: (cell: number) => void): void;
}

/** A part of an owner's state that outlasts a transaction. */
export interface Part extends Persistent {
  /** Returns to the initial state, and keeps the memory for another use of similar size. */
  reset(): void;
}

/** The shared state that a scope takes its resources from. `Arrangements` implements it. */
export interface Registry {
  readonly memory: Memory;
  readonly meter: Meter;
  readonly dictionary: Dictionary;
  readonly indexes: IndexRegistry;
  retain(name: string): Attribute;
  releaseAttribute(name: string): void;
  hold(holder: CellHolder): () => void;
  pin(cell: number): () => void;
}

/**
 * The resources of one owner, such as an operator: its own tables, and its references to shared indexes and attributes.
 * `release` frees them all at once, so an owner that failed halfway needs no clean-up of its own.
 *
 * A scope also saves, loads and resets its owner's state. Each part is stored under its number in the order of creation.
 */
export class ResourceScope implements Part {
  readonly memory: Memory;
  readonly #registry: Registry;
  readonly #undo: (() => void)[] = [];
  readonly #parts: Part[] = [];
  readonly #holders: (Table | Forest)[] = [];

  constructor(registry: Registry) {
    this.#registry = registry;
    this.memory = registry.memory.account();
  }

  table(arity: number, fields = 0): Table {
    return this.#hold(this.keep(new Table(this.memory, arity, fields)));
  }

  relation(arity: number, fields = 0): Relation {
    return this.#hold(this.keep(new Relation(this.memory, arity, fields)));
  }

  facts(): Facts {
    const facts = this.#hold(new Facts(this.memory, this.#registry.indexes));
    this.#undo.push(() => facts.release());
    return facts;
  }

  /** Creates a forest of cells, sorted by the values that they stand for. */
  values(): Forest {
    const { dictionary } = this.#registry;
    return this.#hold(this.forest((a, b) => dictionary.compare(a, b)));
  }

  /** Creates a forest of integers that are not cells, such as row numbers. */
  forest(compare: Comparator, onRefresh?: (node: number) => void): Forest {
    return this.keep(new Forest(this.memory, this.#registry.meter, compare, onRefresh));
  }

  /** Registers a part of the owner's state. The scope's tables and forests are registered already. */
  keep<T extends Part>(part: T): T {
    this.#parts.push(part);
    return part;
  }

  persist(archive: Archive): void {
    this.#parts.forEach((part, place) => part.persist(archive.within(place)));
  }

  /** Prepares the owner's state for a handover. See `Table.renameCells`. */
  renameCells(rename: Renaming): void {
    for (const holder of this.#holders) holder.renameCells(rename);
  }

  reset(): void {
    for (const part of this.#parts) part.reset();
  }

  /** Encodes a constant as a cell, which stays valid until the scope is released. */
  pin(datum: Datum): number {
    const cell = this.#registry.dictionary.encode(datum);
    this.#undo.push(this.#registry.pin(cell));
    return cell;
  }

  attribute(name: string): Attribute {
    const attribute = this.#registry.retain(name);
    this.#undo.push(() => this.#registry.releaseAttribute(name));
    return attribute;
  }

  index(relation: Relation, columns: readonly number[]): HashIndex {
    if (relation instanceof Facts && columns[0] === VALUE && columns.length === 1) return relation.byValue;
    return this.#share(
      relation,
      HashIndex.keyFor(columns),
      (memory) => new HashIndex(memory, relation, columns),
    );
  }

  /** Groups the distinct values of the last of `columns` by those before it. */
  projection(relation: Relation, columns: readonly number[]): HashIndex {
    const create = (memory: Memory): Projection => new Projection(memory, relation, columns);
    return this.#share(relation, Projection.keyFor(columns), create).index;
  }

  presence(relation: Relation, column?: number): Presence {
    const keying = column === undefined ? undefined : this.#keying(relation, column);
    return this.#share(relation, `presence ${column}`, (memory) => new Presence(memory, relation, keying));
  }

  ordered(relation: Relation, column: number): OrderedIndex {
    const { dictionary, meter } = this.#registry;
    const keying = this.#keying(relation, column);
    const create = (memory: Memory): OrderedIndex => new OrderedIndex(memory, dictionary, meter, keying);
    return this.#share(relation, OrderedIndex.keyFor(column), create);
  }

  release(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
    this.memory.close();
  }

  #keying(relation: Relation, column: number): Keying {
    return relation instanceof Facts
      ? relation.keying(column)
      : { column, index: this.index(relation, [column]) };
  }

  #hold<T extends Table | Forest>(holder: T): T {
    this.#holders.push(holder);
    this.#undo.push(this.#registry.hold(holder));
    return holder;
  }

  #share<T extends Index | Observer>(relation: Relation, key: string, create: (memory: Memory) => T): T {
    const { indexes } = this.#registry;
    const index = indexes.acquire(relation, key, create);
    this.#undo.push(() => indexes.release(relation, key));
    return index;
  }
}
