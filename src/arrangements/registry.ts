import { type Datum, REFERENCE, weigh } from '../protocol/index.js';
import {
  type Archive,
  Dictionary,
  HeapBudget,
  Memory,
  type Persistent,
  type SharedHeap,
  VACANT,
} from '../values/index.js';
import { Attribute, ENTITY, Facts, VALUE } from './facts.js';
import { HashIndex } from './hash-index.js';
import { IndexRegistry } from './index-registry.js';
import { type CellHolder, type Registry, ResourceScope } from './resource-scope.js';
import { Meter } from './meter.js';
import { OrderedIndex } from './ordered-index.js';
import { Relation } from './relation.js';

/** Hashing or copying this many bytes counts as one step of work. */
export const BYTES_PER_STEP = 256;

interface AttributeEntry {
  readonly attribute: Attribute;
  readonly scope: ResourceScope;
  references: number;
}

export interface Census {
  readonly facts: number;
  readonly arrangements: number;
  readonly arrangedRows: number;
}

/** The dictionary is not swept for fewer possibly dead entries than this. */
const SWEEP_FLOOR = 1024;
/** In the dictionary's weight, which schedules sweeps, this many bytes of values count as one more entry. */
const BYTES_PER_ENTRY = 256;

/** The state of one database: its dictionary, its attributes and everything derived from them. */
export class Arrangements implements Registry, Persistent {
  readonly memory: Memory;
  readonly heapBudget: HeapBudget;
  readonly meter = new Meter();
  readonly indexes: IndexRegistry;
  readonly dictionary: Dictionary;
  readonly #dictionaryMemory: Memory;
  readonly #attributes = new Map<string, AttributeEntry>();
  readonly #holders = new Set<CellHolder>();
  /** The cells of running queries' constants, each with a reference count. */
  readonly #pinned = new Map<number, number>();
  /** Ordered indexes that are cached after their queries end. Each is evicted when `facts.changes` reaches `until`. */
  readonly #lingering = new Map<OrderedIndex, { scope: ResourceScope; facts: Relation; until: number }>();
  /** The dictionary's weight after the last sweep, and the rows and entries that the sweep visited. */
  #swept = { weight: 0, cost: 0 };
  #dropped = 0;

  /** Given a shared `heap`, large arrays are allocated there, so that joins on other threads can read them. */
  constructor(heap?: SharedHeap, heapBudget = new HeapBudget()) {
    this.heapBudget = heapBudget;
    this.memory = new Memory(heap, undefined, heapBudget);
    this.indexes = new IndexRegistry(this.memory, this.meter);
    this.#dictionaryMemory = this.memory.account();
    this.dictionary = new Dictionary(this.#dictionaryMemory);
  }

  /** Encodes a value that a query computed. Hashing a list or a map counts as work, so that it can be interrupted. */
  encodeComputed(datum: Datum): number {
    if (typeof datum === 'object') this.meter.spend(Math.floor(weigh(datum) / BYTES_PER_STEP));
    return this.dictionary.encode(datum);
  }

  openScope(): ResourceScope {
    return new ResourceScope(this);
  }

  attribute(name: string): Attribute | undefined {
    return this.#attributes.get(name)?.attribute;
  }

  /** The attributes that are declared or have ever held a fact. */
  *attributes(): Iterable<Attribute> {
    for (const { attribute } of this.#attributes.values()) if (attribute.used) yield attribute;
  }

  /** Takes a reference to an attribute, creating it if need be. One that is never `used` is freed on last release. */
  retain(name: string): Attribute {
    const entry = this.#attributes.get(name) ?? this.#create(name);
    entry.references++;
    return entry.attribute;
  }

  releaseAttribute(name: string): void {
    const entry = this.#attributes.get(name)!;
    if (--entry.references > 0 || entry.attribute.used) return;
    this.#attributes.delete(name);
    entry.scope.release();
  }

  /** Makes sweeps keep the dictionary entries of a holder's cells, until the returned function is called. */
  hold(holder: CellHolder): () => void {
    this.#holders.add(holder);
    return () => {
      this.#holders.delete(holder);
      this.#dropped += holder.size;
    };
  }

  /** As `hold`, for all the entries that the dictionary had when its `types` were copied. */
  holdEntries(types: Uint8Array): () => void {
    const forEachCell = (visit: (cell: number) => void): void =>
      types.forEach((type, id) => type !== VACANT && visit(REFERENCE + id));
    return this.hold({ size: types.length, forEachCell });
  }

  /** Keeps a cell's dictionary entry, until the returned function is called. */
  pin(cell: number): () => void {
    const pinned = this.#pinned;
    pinned.set(cell, (pinned.get(cell) ?? 0) + 1);
    return () => {
      if (pinned.get(cell) === 1) pinned.delete(cell);
      else pinned.set(cell, pinned.get(cell)! - 1);
    };
  }

  /**
   * Caches an attribute's ordered index for later queries, since building it costs more than the one scan that it
   * saves. The index is evicted once maintaining it has cost about as much as rebuilding it would.
   */
  linger(facts: Relation, column: number): void {
    const scope = this.openScope();
    const index = scope.ordered(facts, column);
    this.#lingering.get(index)?.scope.release();
    this.#lingering.set(index, { scope, facts, until: facts.changes + facts.size / 2 });
  }

  /**
   * Builds an attribute's index by value, or an ordered index, and keeps it as its first read would. Commits may run
   * at each `yield`. Any other key is ignored, since the attribute's other indexes take no time to build.
   */
  *buildOnline({ facts }: Attribute, key: string): Generator<void> {
    const [{ indexes, dictionary, meter }, byValue] = [this, HashIndex.keyFor([VALUE])];
    const ordered = [ENTITY, VALUE].find((column) => key === OrderedIndex.keyFor(column));
    if (key === byValue || ordered === VALUE) {
      yield* indexes.buildOnline(facts, byValue, (memory) => new HashIndex(memory, facts, [VALUE]));
      void facts.byValue;
    }
    if (ordered === undefined) return;
    const keying = facts.keying(ordered);
    yield* indexes.buildOnline(facts, key, (memory) => new OrderedIndex(memory, dictionary, meter, keying));
    this.linger(facts, ordered);
  }

  commit(relation: Relation): void {
    this.#dropped += relation.leaving.length;
    relation.commit();
  }

  /** Evicts expired ordered indexes, and sweeps the dictionary if that is worthwhile. Call it between transactions. */
  reclaim(): void {
    if (this.#lingering.size > 0) this.#evictExpired();
    this.sweepIfWorthwhile();
  }

  /** Sweeps if the dead entries may outweigh the cost of finding them. */
  sweepIfWorthwhile(): void {
    const weight = this.#dictionaryWeight();
    const possibleGarbage =
      weight - this.#swept.weight + (this.#dropped * weight) / Math.max(1, this.dictionary.size);
    const paysOff = (): boolean =>
      possibleGarbage >= SWEEP_FLOOR + this.#swept.cost / 2 && weight >= SWEEP_FLOOR;
    // The rows may have multiplied since the last sweep.
    if (paysOff()) this.#swept.cost = this.#sweepCost();
    if (paysOff() || this.heapBudget.needsSweep) this.sweep();
  }

  /**
   * Removes the dictionary's dead entries, if there can be any. Every cell in use must be in a holder or pinned, which
   * is true between transactions and between the steps of operators.
   */
  sweep(): void {
    if (this.#dictionaryWeight() === this.#swept.weight && this.#dropped === 0) return;
    this.dictionary.sweep((mark) => {
      for (const cell of this.#pinned.keys()) mark(cell);
      for (const holder of this.#holders) holder.forEachCell(mark);
    });
    this.noteSweep();
  }

  /** Schedules the next sweep as if the dictionary had no dead entries now. */
  noteSweep(): void {
    this.#swept = { weight: this.#dictionaryWeight(), cost: this.#sweepCost() };
    this.#dropped = 0;
    this.heapBudget.noteSweep();
  }

  census(): Census {
    const census = { facts: 0, arrangements: 0, arrangedRows: 0 };
    for (const { facts } of this.attributes()) census.facts += facts.count;
    for (const holder of this.#holders) {
      const indexes = holder instanceof Relation ? holder.indexes : [];
      const isArranged = indexes.length === 0 || (holder instanceof Facts && holder.column);
      for (const { size } of isArranged ? [holder, ...indexes] : indexes) {
        census.arrangements++;
        census.arrangedRows += size;
      }
    }
    return census;
  }

  /** Saves or loads the dictionary and the attributes. The names given to `archive` are part of the stored format. */
  persist(archive: Archive): void {
    this.dictionary.persist(archive.within('dictionary'));
    const used = Array.from(this.attributes(), ({ name, declaration }) => ({ name, declaration }));
    for (const { name, declaration } of archive.value('attributes', used)) {
      const attribute = this.retain(name);
      attribute.declaration = declaration;
      attribute.facts.persist(archive.within(name));
      this.releaseAttribute(name);
    }
    const { weight, cost, dropped } = archive.value('sweep', { ...this.#swept, dropped: this.#dropped });
    [this.#swept, this.#dropped] = [{ weight, cost }, dropped];
  }

  #evictExpired(): void {
    for (const [index, { scope, facts, until }] of this.#lingering) {
      if (facts.changes < until) continue;
      scope.release();
      this.#lingering.delete(index);
    }
  }

  #sweepCost(): number {
    let rows = this.dictionary.size;
    for (const { size } of this.#holders) rows += 1 + size;
    return rows;
  }

  #dictionaryWeight(): number {
    return this.dictionary.size + this.#dictionaryMemory.bytes / BYTES_PER_ENTRY;
  }

  #create(name: string): AttributeEntry {
    const scope = this.openScope();
    try {
      const entry = { attribute: new Attribute(name, scope.facts()), scope, references: 0 };
      this.#attributes.set(name, entry);
      return entry;
    } catch (error) {
      scope.release();
      throw error;
    }
  }
}
