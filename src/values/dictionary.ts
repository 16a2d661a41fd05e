import {
  type Datum,
  exhausted,
  isInline,
  isPlainObject,
  NO_CELL,
  REFERENCE,
  weigh,
} from '../protocol/index.js';
import { type Archive, DirtySet, type Persistent } from './archive.js';
import {
  DictionaryReader,
  hashOf,
  scalarOf,
  type SharedDictionary,
  SLOT_WIDTH,
} from './dictionary-reader.js';
import { BIGINT, difference, type Entries, isObject, VACANT } from './entries.js';
import type { Copier, Memory } from './memory.js';
import { compare, Kind, kindOf } from './order.js';
import { Slots } from './slots.js';
import { TextArena, TextReader } from './text-arena.js';
import { type Contents, Handover } from './transfer.js';

const MAX_HEAP_BYTES = 2 ** 28;
/** The bytes of heap that a `Date` or an empty `Uint8Array` takes, and those of an empty string. */
const [OBJECT_BYTES, STRING_BYTES] = [112, 24];

/** A dictionary's entries at one moment. Later changes to the dictionary do not affect them. */
export interface DictionaryCopy extends Entries {
  readonly slots: Contents;
  readonly segments: Uint8Array[];
  readonly objects: readonly (Datum | undefined)[];
}

/**
 * Encodes each datum as one cell, a 32-bit integer, so that the engine joins on integers.
 *
 * Doubles, instants and strings live in typed arrays, outside the JavaScript heap. Other data stay as objects.
 *
 * Entries have no reference counts, so an insert or a computed value costs no bookkeeping. Instead the owner calls
 * `sweep` now and then, between transactions, to remove the entries that nothing refers to.
 */
export class Dictionary extends DictionaryReader implements Persistent {
  types: Uint8Array;
  numbers: Float64Array;
  /** The number of sweeps so far. Until the next one, each cell keeps its meaning. */
  sweeps = 0;
  protected text: TextArena;
  protected readonly slots: Slots;
  readonly #memory: Memory;
  #objects: (Datum | undefined)[] = [];
  /** Every id in use is below `#top`. No id from `#firstId` to `#lowestVacant` is vacant. */
  #top = 0;
  #lowestVacant = 0;
  #firstId = 0;
  readonly #dirty = new DirtySet();

  constructor(memory: Memory) {
    super();
    this.#memory = memory;
    this.slots = new Slots(memory, { width: SLOT_WIDTH, exact: false, load: 0.625 });
    this.types = memory.allocate(Uint8Array, 0);
    this.numbers = memory.allocate(Float64Array, 0);
    this.text = new TextArena(memory.account());
  }

  get size(): number {
    return this.slots.size;
  }

  /** The cell of a canonical datum. The dictionary may keep the datum, which must not change afterwards. */
  encode(datum: Datum): number {
    if (isInline(datum)) return datum | 0;
    const hash = hashOf(datum);
    const cell = this.find(datum, hash);
    return cell === NO_CELL ? this.#add(datum, hash) : cell;
  }

  /** As `encode`, but a new datum gets the cell `wanted` if that is free. */
  encodeAs(datum: Datum, wanted: number): number {
    const [hash, id] = [hashOf(datum), wanted - REFERENCE];
    const cell = this.find(datum, hash);
    if (cell !== NO_CELL) return cell;
    return id >= this.#top || this.types[id] === VACANT
      ? this.#addAt(id, datum, hash)
      : this.#add(datum, hash);
  }

  /** Makes `encode` give no id below this one. A fork thus keeps its own entries apart from those of its origin. */
  startAt(id: number): void {
    this.#firstId = this.#lowestVacant = id;
  }

  /** The cells in use, from the cell `first` on. */
  *cellsFrom(first: number): Iterable<number> {
    for (let id = first - REFERENCE; id < this.#top; id++)
      if (this.types[id] !== VACANT) yield REFERENCE + id;
  }

  /** The text is not copied, since the arena never overwrites a string. */
  copy(copier: Copier): DictionaryCopy {
    return {
      types: copier.copy(this.types, this.#top),
      numbers: copier.copy(this.numbers, this.#top),
      slots: Handover.copy({ persist: (archive) => this.slots.handOver(archive as Handover) }, copier),
      segments: this.text.segments.slice(),
      objects: this.#objects.slice(),
    };
  }

  /**
   * Makes an empty dictionary take over a copy, apart from its objects, which may be on another thread. The caller must
   * `supply` those for which `isNeeded` holds, and gets their ids. The other objects are dropped.
   */
  adopt(
    { types, numbers, slots, segments }: Omit<DictionaryCopy, 'objects'>,
    isNeeded: (id: number) => boolean,
  ): number[] {
    [this.types, this.numbers, this.#top] = [
      this.#memory.adopt(types),
      this.#memory.adopt(numbers),
      types.length,
    ];
    this.slots.handOver(Handover.of(slots));
    this.text.startAfter(segments);
    const needed: number[] = [];
    for (let id = 0; id < types.length; id++) {
      if (!isObject(types[id])) continue;
      if (isNeeded(id)) needed.push(id);
      else types[id] = VACANT;
    }
    this.slots.removeWhere((entry) => types[entry - 1] === VACANT);
    return needed;
  }

  supply(id: number, datum: Datum): void {
    this.#memory.charge(heapBytesOf(datum));
    this.numbers[id] = this.#objects.push(datum) - 1;
  }

  /** The arrays from which other threads read the dictionary. They stay valid until the next sweep. */
  share(): SharedDictionary {
    const { types, numbers, text, slots } = this;
    const { data, capacity, origin } = slots;
    return { types, numbers, slots: { data, capacity, origin }, segments: text.segments };
  }

  /** A cell's string if it is in the cache of decoded strings. Unlike `decode`, this allocates nothing. */
  cachedString(cell: number): string | undefined {
    return this.strings.get(cell - REFERENCE);
  }

  /** The datum of a cell, copied if it is mutable, so that a user may change it. */
  export(cell: number): Datum {
    const datum = this.decode(cell);
    return this.kind(cell) >= Kind.bytes ? copy(datum) : datum;
  }

  /** Roughly the heap that `export` allocates. Keywords and UUIDs are shared, and take none. */
  exportBytes(cell: number): number {
    const kind = this.kind(cell);
    if (kind === Kind.string) return STRING_BYTES + this.text.lengthOf(this.numbers[cell - REFERENCE]);
    if (kind === Kind.list || kind === Kind.map) return heapBytesOf(this.decode(cell));
    return kind === Kind.instant || kind === Kind.bytes ? OBJECT_BYTES : kind === Kind.number ? 16 : 0;
  }

  kind(cell: number): Kind {
    const type = cell < REFERENCE ? Kind.number : this.types[cell - REFERENCE];
    return type === BIGINT ? Kind.number : (type as Kind);
  }

  compare(a: number, b: number): number {
    if (a === b || (a < REFERENCE && b < REFERENCE)) return a - b;
    const { types, numbers } = this;
    const order = difference(types, numbers, a, b);
    if (!Number.isNaN(order)) return order;
    if (this.kind(a) !== this.kind(b)) return this.kind(a) - this.kind(b);
    if (this.kind(a) === Kind.string)
      return this.text.compare(numbers[a - REFERENCE], numbers[b - REFERENCE]);
    return compare(this.decode(a), this.decode(b));
  }

  /** Drops every entry that `markAll` does not pass to `mark`. The cells of dropped entries may be reused. */
  sweep(markAll: (mark: (cell: number) => void) => void): void {
    const marked = new Uint8Array(this.#top);
    markAll((cell) => {
      if (cell >= REFERENCE) marked[cell - REFERENCE] = 1;
    });
    this.slots.removeWhere((entry) => !marked[entry - 1]);
    for (let id = 0; id < this.#top; id++) if (!marked[id] && this.types[id] !== VACANT) this.#vacate(id);
    this.sweeps++;
    // The lowest ids are used first, so that the arrays can shrink from the top.
    [this.#top, this.#lowestVacant] = [marked.lastIndexOf(1) + 1, this.#firstId];
    if (this.#top * 4 < this.types.length) {
      this.types = this.#memory.resize(this.types, this.#top);
      this.numbers = this.#memory.resize(this.numbers, this.#top);
    }
    this.#compact();
  }

  persist(archive: Archive): void {
    const at = (id: number): Datum | undefined =>
      this.types[id] === VACANT ? undefined : this.decode(REFERENCE + id);
    archive.objects(
      'entries',
      { length: this.#top, dirty: this.#dirty },
      { at, freeze: (from, to) => this.#freeze(from, to) },
      {
        expect: (length) => {
          this.#top = length;
          this.types = this.#memory.resize(this.types, length).fill(VACANT);
          this.numbers = this.#memory.resize(this.numbers, length);
          this.slots.prepare(length);
        },
        put: (id, datum) => {
          if (this.types[id] !== VACANT) {
            this.slots.remove(this.slots.locate(hashOf(this.decode(REFERENCE + id)), id + 1));
            this.#vacate(id);
          }
          if (datum !== undefined) this.#put(id, datum, hashOf(datum));
        },
      },
    );
  }

  protected objectAt(index: number): Datum {
    return this.#objects[index]!;
  }

  #freeze(from: number, to: number): { at: (id: number) => Datum | undefined } {
    const [types, numbers] = [this.types.slice(from, Math.min(to, this.#top)), this.numbers.slice(from, to)];
    const [text, objects] = [new TextReader(this.text.segments.slice()), this.#objects];
    // A sweep may remove objects from the list, so those of this range are picked out now.
    const own = new Map<number, Datum | undefined>();
    for (let i = 0; i < types.length; i++) if (isObject(types[i])) own.set(from + i, objects[numbers[i]]);
    return { at: (id) => own.get(id) ?? scalarOf(types[id - from], numbers[id - from], text) };
  }

  #add(datum: Datum, hash: number): number {
    while (this.#lowestVacant < this.#top && this.types[this.#lowestVacant] !== VACANT) this.#lowestVacant++;
    return this.#addAt(this.#lowestVacant, datum, hash);
  }

  #addAt(id: number, datum: Datum, hash: number): number {
    this.#put(id, datum, hash);
    if (id > this.#top) this.types.fill(VACANT, this.#top, id);
    if (id >= this.#top) this.#top = id + 1;
    this.#dirty.mark(id);
    return REFERENCE + id;
  }

  /** Does every allocation before any change, so that running out of memory leaves the dictionary consistent. */
  #put(id: number, datum: Datum, hash: number): void {
    const bytes = heapBytesOf(datum);
    if (bytes > MAX_HEAP_BYTES) throw exhausted('a computed list or map is larger than the limit of 128 MiB');
    this.types = this.#memory.reserve(this.types, id + 1);
    this.numbers = this.#memory.reserve(this.numbers, id + 1);
    this.slots.reserve(hash);
    if (bytes > 0) this.#memory.charge(bytes);
    if (typeof datum === 'string') this.numbers[id] = this.text.write(datum);
    else this.numbers[id] = bytes > 0 ? this.#objects.push(datum) - 1 : Number(datum);
    this.slots.insert(hash, id + 1);
    // A worker may be looking for this datum. Once it sees the type, it must see the rest of the entry too.
    Atomics.store(this.types, id, typeof datum === 'bigint' ? BIGINT : kindOf(datum));
  }

  /** Frees an entry whose slot has been removed. */
  #vacate(id: number): void {
    const [type, number] = [this.types[id], this.numbers[id]];
    if (type === Kind.string) this.text.free(number);
    this.strings.forget(id);
    if (isObject(type)) {
      this.#memory.charge(-heapBytesOf(this.#objects[number]!));
      this.#objects[number] = undefined;
    }
    this.types[id] = VACANT;
    this.#dirty.mark(id);
  }

  /** Closes the gaps in the list of objects, and in the text arena if that has many. */
  #compact(): void {
    const [{ types, numbers, text }, objects] = [this, this.#objects];
    this.#objects = [];
    for (let id = 0; id < this.#top; id++)
      if (isObject(types[id])) numbers[id] = this.#objects.push(objects[numbers[id]]) - 1;
    if (!text.isSparse) return;
    this.text = new TextArena(this.#memory.account());
    for (let id = 0; id < this.#top; id++)
      if (types[id] === Kind.string) numbers[id] = this.text.copy(text, numbers[id]);
    text.release();
  }
}

/** An upper estimate of what an entry takes on the JavaScript heap. */
export function heapBytesOf(datum: Datum): number {
  return typeof datum === 'number' || typeof datum === 'string' || datum instanceof Date
    ? 0
    : 24 + 2 * weigh(datum);
}

function copy(datum: Datum): Datum {
  if (Array.isArray(datum)) return datum.map(copy);
  if (datum instanceof Uint8Array) return datum.slice();
  if (datum instanceof Date) return new Date(datum);
  if (!isPlainObject(datum)) return datum;
  const map = { ...datum };
  for (const key in map) map[key] = copy(map[key]);
  return map;
}
