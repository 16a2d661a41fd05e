// Finds the fact of each entity, in an attribute that has one value for each. It takes the place of a hash table of facts
// and of an index by entity.
//
// Entity numbers and dictionary cells mostly lie close together. So one range of entities, the window, addresses an array
// of row numbers directly, and only the entities outside it are hashed. While a transaction replaces a value, the entity
// has two rows: the one that it had first, and a second one in a separate table.
import { type Memory, Slots } from '../values/index.js';
import { EntryCache } from './entry-cache.js';
import { KeyIndex, NO_GROUP } from './key-index.js';
import { findSingle, NO_ROW, ROW_WIDTH } from './lookups.js';
import { LINKED, type Relation } from './relation.js';

/** The window has at most this many places for each entity in it, and this many to start with. */
const [MAX_SPREAD, MIN_WINDOW] = [6, 64];
const SAMPLE_SIZE = 32;
const FORMAT = { width: ROW_WIDTH, exact: true, load: 0.625 };

export class Column extends KeyIndex {
  readonly table: Relation;
  /** For the entity `origin + i`, `window[i]` is its first row plus 1, or 0. */
  window: Int32Array;
  origin = 0;
  readonly outside: Slots;
  readonly seconds: Slots;
  /** An entry for each entity, which carries that entity. */
  readonly keys: EntryCache;
  groups = 0;
  readonly #memory: Memory;
  /** How many entities have been put outside the window since it was last placed. */
  #misses = 0;

  constructor(memory: Memory, table: Relation) {
    super();
    this.table = table;
    this.window = memory.allocate(Int32Array, 0);
    this.outside = new Slots(memory, FORMAT);
    this.seconds = new Slots(memory, FORMAT);
    this.keys = new EntryCache(memory, table, 0, () => this.#firstRows());
    this.#memory = memory;
  }

  /** An entity's first row, or `NO_ROW`. Like the second, it may have been added and retracted, and so be unlisted. */
  firstOf(entity: number): number {
    const at = entity - this.origin;
    return at >= 0 && at < this.window.length ? this.window[at] - 1 : rowIn(this.outside, entity);
  }

  secondOf(entity: number): number {
    return this.seconds.size === 0 ? NO_ROW : rowIn(this.seconds, entity);
  }

  /** Adds the row of an entity that has none. */
  addFirst(entity: number, row: number): void {
    this.keys.drop();
    if (this.groups++ === 0) this.origin = entity;
    const at = entity - this.origin;
    if (at >= this.window.length && at < MIN_WINDOW + MAX_SPREAD * (this.groups - this.outside.size))
      this.#extend(at + 1);
    if (!this.#put(entity, row) && ++this.#misses > MIN_WINDOW + this.groups / 2)
      this.load(this.#firstRows());
  }

  addSecond(entity: number, row: number): void {
    this.seconds.insert(entity, ~row);
  }

  delete(entity: number, row: number): void {
    const second = this.secondOf(entity);
    if (second !== NO_ROW) this.seconds.remove(this.seconds.find(entity));
    if (second === row) return;
    const at = entity - this.origin;
    if (at >= 0 && at < this.window.length) this.window[at] = 0;
    else this.outside.remove(this.outside.find(entity));
    if (second !== NO_ROW) this.#put(entity, second);
    else {
      this.groups--;
      this.keys.drop();
    }
  }

  /** Replaces the first rows, and places the window where most of their entities are. Returns false if one has two. */
  load(rows: Int32Array): boolean {
    const { table } = this;
    const [least, most] = densestRange(table, rows);
    this.#memory.free(this.window);
    this.window = this.#memory.allocate(Int32Array, most - least + 1);
    this.outside.clear();
    this.keys.drop();
    [this.origin, this.groups, this.#misses] = [least, rows.length, 0];
    for (let i = 0; i < rows.length; i++) {
      const entity = table.cell(rows[i], 0);
      if (this.firstOf(entity) !== NO_ROW) return false;
      this.#put(entity, rows[i]);
    }
    return true;
  }

  /** A group's number is its first listed row. */
  find1(entity: number): number {
    const first = this.firstOf(entity);
    if (first === NO_ROW) return NO_GROUP;
    if (this.table.states[first] & LINKED) return first;
    const second = this.secondOf(entity);
    return second !== NO_ROW && this.table.states[second] & LINKED ? second : NO_GROUP;
  }

  length(group: number): number {
    const second = this.secondOf(this.table.cell(group, 0));
    return second !== NO_ROW && second !== group && this.table.states[second] & LINKED ? 2 : 1;
  }

  row(group: number, position: number): number {
    return position === 0 ? group : this.secondOf(this.table.cell(group, 0));
  }

  scan(): Int32Array {
    const rows = this.table.scan();
    return this.seconds.size === 0 ? rows : rows.filter((row) => this.find1(this.table.cell(row, 0)) === row);
  }

  #firstRows(): Int32Array {
    const rows = this.table.usedRows();
    return this.seconds.size === 0
      ? rows
      : rows.filter((row) => this.secondOf(this.table.cell(row, 0)) !== row);
  }

  /** Returns whether the entity is in the window. */
  #put(entity: number, row: number): boolean {
    const at = entity - this.origin;
    const isInside = at >= 0 && at < this.window.length;
    if (isInside) this.window[at] = row + 1;
    else this.outside.insert(entity, ~row);
    return isInside;
  }

  #extend(length: number): void {
    const { outside, origin } = this;
    const from = this.window.length;
    this.window = this.#memory.reserve(this.window, length);
    for (let at = from; outside.size > 0 && at < this.window.length; at++) {
      this.window[at] = rowIn(outside, origin + at) + 1;
      if (this.window[at] !== 0) outside.remove(outside.find(origin + at));
    }
  }
}

function rowIn({ data, direct, capacity, origin }: Slots, entity: number): number {
  return findSingle(data, direct, capacity, origin, entity);
}

/** By a sample, the range with the most entities among those that are dense enough to be a window. */
function densestRange(table: Relation, rows: Int32Array): [number, number] {
  const count = Math.min(SAMPLE_SIZE, rows.length);
  const sample = Array.from({ length: count }, (_, i) =>
    table.cell(rows[Math.floor((i * rows.length) / count)], 0),
  );
  const bounds = [...sample, ...table.extremes(rows, 0)].sort((a, b) => a - b);
  for (let steps = bounds.length - 1; steps > 0; steps--) {
    const room = (MAX_SPREAD * rows.length * steps) / bounds.length;
    for (let i = 0; i + steps < bounds.length; i++)
      if (bounds[i + steps] - bounds[i] < room) return [bounds[i], bounds[i + steps]];
  }
  return [0, -1];
}
