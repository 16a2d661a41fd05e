// An attribute, and its facts: a relation of (entity, value) pairs that pays only for what is read.
//
// An attribute starts as a column, which finds a fact through its entity alone. Once some entity has two values, it gets a
// hash table of facts and an index by entity instead. The index by value is kept while the attribute is small, and
// afterwards only if something has read it.
import { type Declaration, REFERENCE } from '../protocol/index.js';
import type { Memory } from '../values/index.js';
import { Column } from './column.js';
import { HashIndex } from './hash-index.js';
import type { IndexRegistry } from './index-registry.js';
import type { KeyIndex, Keying } from './key-index.js';
import { NO_ROW, type Tuple } from './lookups.js';
import { LINKED, Relation } from './relation.js';

export const [ENTITY, VALUE] = [0, 1];

/** An attribute with more facts than this drops its index by value, unless that has been read. */
const SMALL = 2 ** 15;

export class Attribute {
  readonly name: string;
  readonly facts: Facts;
  declaration: Declaration | undefined;
  /** An upper bound on the last commit in the retained history that changed the facts or the declaration. */
  changedAt = 0;

  constructor(name: string, facts: Facts) {
    this.name = name;
    this.facts = facts;
  }

  /** Whether the attribute is declared or has ever held a fact, as opposed to being named only by a query. */
  get used(): boolean {
    return this.declaration !== undefined || this.facts.changes > 0 || this.facts.listed > 0;
  }
}

/** Thrown by a change that would make an attribute stop being a column, while its layout is frozen. */
export class LayoutChange extends Error {}

export class Facts extends Relation {
  /** Undefined once an entity has had two values. */
  column: Column | undefined;
  byEntity: KeyIndex;
  /** The index by value, if there is one now. Unlike `byValue`, this does not count as reading it. */
  valueIndex: HashIndex | undefined;
  readonly #columnMemory: Memory;
  readonly #indexes: IndexRegistry;
  #isReadByValue = false;

  constructor(memory: Memory, indexes: IndexRegistry) {
    super(memory, 2);
    this.#indexes = indexes;
    this.#columnMemory = memory.account();
    this.byEntity = this.column = new Column(this.#columnMemory, this);
    this.valueIndex = this.#acquire(VALUE);
  }

  /** The index by value, which is built if need be, and then kept. */
  get byValue(): HashIndex {
    this.valueIndex ??= this.#acquire(VALUE);
    this.#isReadByValue = true;
    return this.valueIndex;
  }

  get isReadByValue(): boolean {
    return this.#isReadByValue;
  }

  /** The bytes that the column takes, or 0. */
  get columnBytes(): number {
    return this.#columnMemory.bytes;
  }

  keying(column: number): Keying {
    if (column === VALUE) return { column, index: this.byValue };
    const current = (): KeyIndex => this.byEntity;
    return {
      column,
      get index() {
        return current();
      },
    };
  }

  /** Says that about this many facts will be added, so that an index that would not outlast them is dropped first. */
  expect(facts: number): void {
    if (
      !this.valueIndex ||
      this.#isReadByValue ||
      this.#indexes.isLayoutFrozen ||
      this.count + facts <= SMALL
    )
      return;
    this.valueIndex = undefined;
    this.#indexes.release(this, HashIndex.keyFor([VALUE]));
  }

  /** Frees the indexes. */
  release(): void {
    if (this.valueIndex) this.#indexes.release(this, HashIndex.keyFor([VALUE]));
    if (!this.column) this.#indexes.release(this, HashIndex.keyFor([ENTITY]));
    this.#columnMemory.close();
  }

  override find(tuple: Tuple, offset = 0): number {
    return this.find2(tuple[offset + ENTITY], tuple[offset + VALUE]);
  }

  override find2(entity: number, value: number): number {
    const { column, cells } = this;
    if (!column) return super.find2(entity, value);
    const first = column.firstOf(entity);
    if (first === NO_ROW || cells[2 * first + VALUE] === value) return first;
    const second = column.secondOf(entity);
    return second !== NO_ROW && cells[2 * second + VALUE] === value ? second : NO_ROW;
  }

  override intern(tuple: Tuple, offset = 0): number {
    const { column } = this;
    if (!column) return super.intern(tuple, offset);
    const entity = tuple[offset + ENTITY];
    const first = column.firstOf(entity);
    if (first !== NO_ROW) return this.#internAnother(column, first, tuple, offset);
    const row = this.append(tuple, offset);
    column.addFirst(entity, row);
    return row;
  }

  override delete(row: number): void {
    if (!this.column) return super.delete(row);
    this.column.delete(this.cells[2 * row + ENTITY], row);
    this.vacate(row);
  }

  override clear(): void {
    super.clear();
    this.column?.load(this.usedRows());
  }

  override seal(): void {
    if (this.column && this.#gainsSecondValue(this.column)) this.#leaveColumn();
    this.expect(0);
    super.seal();
  }

  override commit(): void {
    super.commit();
    if (this.count <= SMALL / 8) this.valueIndex ??= this.#acquire(VALUE);
  }

  override forEachCell(visit: (cell: number) => void): void {
    const { cells, states } = this;
    for (let at = 0; at < 2 * this.top; at++)
      if (cells[at] >= REFERENCE && states[at >> 1] !== 0) visit(cells[at]);
  }

  protected override adopt(rows: Int32Array): void {
    this.expect(rows.length);
    super.adopt(rows);
  }

  protected override locate(rows: Int32Array): void {
    if (!this.column) super.locate(rows);
    else if (!this.column.load(rows)) this.#leaveColumn();
  }

  /** Interns a fact whose entity has a row already. A row that was added and retracted again is reused. */
  #internAnother(column: Column, first: number, tuple: Tuple, offset: number): number {
    const found = this.find(tuple, offset);
    if (found !== NO_ROW) return found;
    const entity = tuple[offset + ENTITY];
    const second = column.secondOf(entity);
    if (!(this.states[first] & LINKED)) return this.overwrite(first, tuple, offset);
    if (second === NO_ROW) {
      const row = this.append(tuple, offset);
      column.addSecond(entity, row);
      return row;
    }
    if (!(this.states[second] & LINKED)) return this.overwrite(second, tuple, offset);
    this.#leaveColumn();
    return super.intern(tuple, offset);
  }

  #gainsSecondValue(column: Column): boolean {
    let gains = false;
    column.seconds.forEach((entity, entry) => {
      gains ||= this.isPresent(~entry) && this.isPresent(column.firstOf(entity));
    });
    return gains;
  }

  #leaveColumn(): void {
    if (this.#indexes.isLayoutFrozen) throw new LayoutChange();
    this.column = undefined;
    this.#columnMemory.close();
    super.locate(this.usedRows());
    this.byEntity = this.#acquire(ENTITY);
  }

  /** The work of a fact's write includes indexing it both ways, even if that is put off. So this is not metered again. */
  #acquire(column: number): HashIndex {
    const create = (memory: Memory): HashIndex => new HashIndex(memory, this, [column]);
    return this.#indexes.unmetered(() => this.#indexes.acquire(this, HashIndex.keyFor([column]), create));
  }
}
