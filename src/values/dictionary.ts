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
import { hashDatum, hashText } from './hash.js';
import type { Memory } from './memory.js';
import { compare, Kind, kindOf } from './order.js';
import { ENTRY, NO_SLOT, Slots, PREFETCH_COUNT } from './slots.js';

/** The value in `#kinds` for an id that is not in use. */
const VACANT = 255;
const MAX_HEAP_BYTES = 2 ** 28;
/** The bytes of heap that a `Date` or an empty `Uint8Array` takes. */
const OBJECT_BYTES = 112;
const BEYOND_LATIN_1 = /[\u0100-\uffff]/;

/**
 * Encodes each datum as one cell, a 32-bit integer, so that the engine joins on integers.
 *
 * Doubles and instants live in a typed array. Other data stay as the objects that results are made of, since decoding
 * them for every output row would cost more than the join that found it.
 *
 * Entries have no reference counts, so an insert or a computed value costs no bookkeeping. Instead the owner calls
 * `sweep` now and then, between transactions, to remove the entries that nothing refers to.
 */
export class Dictionary implements Persistent {
  readonly #memory: Memory;
  readonly #slots: Slots;
  #kinds: Uint8Array;
  #numbers: Float64Array;
  #objects: (Datum | undefined)[] = [];
  #vacant: number[] = [];
  readonly #dirty = new DirtySet();

  constructor(memory: Memory) {
    this.#memory = memory;
    this.#slots = new Slots(memory, { width: 2, exact: false, load: 0.625 });
    this.#kinds = memory.allocate(Uint8Array, 0);
    this.#numbers = memory.allocate(Float64Array, 0);
  }

  get size(): number {
    return this.#slots.size;
  }

  /** The cell of a canonical datum. The dictionary keeps the datum, which must not change afterwards. */
  encode(datum: Datum): number {
    if (isInline(datum)) return datum | 0;
    const hash = hashOf(datum);
    const cell = this.#probe(datum, hash);
    return cell === NO_CELL ? this.#add(datum, hash) : cell;
  }

  /** As `encode`, but `NO_CELL` for a datum that the dictionary does not hold. */
  lookup(datum: Datum): number {
    return isInline(datum) ? datum | 0 : this.#probe(datum, hashOf(datum));
  }

  /** The datum of a cell. The caller must not change it. */
  decode(cell: number): Datum {
    if (cell < REFERENCE) return cell;
    const id = cell - REFERENCE;
    return (
      this.#objects[id] ?? (this.#kinds[id] === Kind.number ? this.#numbers[id] : new Date(this.#numbers[id]))
    );
  }

  /** The datum of a cell, copied if it is mutable, so that a user may change it. */
  export(cell: number): Datum {
    // Asking a string for its type would read it, which is a cache miss for each row of a large result.
    if (this.kind(cell) === Kind.string) return this.#objects[cell - REFERENCE]!;
    const datum = this.decode(cell);
    return typeof datum === 'object' ? copy(datum) : datum;
  }

  /** Roughly the heap that `export` allocates. Text, keywords and UUIDs are shared, and take none. */
  exportBytes(cell: number): number {
    const kind = this.kind(cell);
    if (kind === Kind.list || kind === Kind.map) return heapBytesOf(this.decode(cell));
    return kind === Kind.instant || kind === Kind.bytes ? OBJECT_BYTES : kind === Kind.number ? 16 : 0;
  }

  kind(cell: number): Kind {
    return cell < REFERENCE ? Kind.number : (this.#kinds[cell - REFERENCE] as Kind);
  }

  compare(a: number, b: number): number {
    if (a === b || (a < REFERENCE && b < REFERENCE)) return a - b;
    if (this.kind(a) === Kind.instant && this.kind(b) === Kind.instant) {
      return this.#numbers[a - REFERENCE] - this.#numbers[b - REFERENCE];
    }
    return compare(this.decode(a), this.decode(b));
  }

  /** Drops every entry that `markAll` does not pass to `mark`. The cells of dropped entries may be reused. */
  sweep(markAll: (mark: (cell: number) => void) => void): void {
    const objects = this.#objects;
    const marked = new Uint8Array(objects.length);
    markAll((cell) => {
      if (cell >= REFERENCE) marked[cell - REFERENCE] = 1;
    });
    for (let id = 0; id < marked.length; id++) {
      if (!marked[id] && this.#kinds[id] !== VACANT) this.#remove(id);
    }
    objects.length = marked.lastIndexOf(1) + 1;
    // The lowest ids are used first, so that the arrays can shrink from the top.
    this.#vacant = [];
    for (let id = objects.length - 1; id >= 0; id--) if (!marked[id]) this.#vacant.push(id);
    if (objects.length * 4 < this.#kinds.length) {
      this.#kinds = this.#memory.resize(this.#kinds, objects.length);
      this.#numbers = this.#memory.resize(this.#numbers, objects.length);
    }
  }

  persist(archive: Archive): void {
    const at = (id: number): Datum | undefined =>
      this.#kinds[id] === VACANT ? undefined : this.decode(REFERENCE + id);
    const data = archive.objects('entries', at, { length: this.#objects.length, dirty: this.#dirty });
    if (!archive.loading) return;
    this.#kinds = this.#memory.resize(this.#kinds, data.length).fill(VACANT);
    this.#numbers = this.#memory.resize(this.#numbers, data.length);
    this.#slots.prepare(data.length);
    for (let id = data.length - 1; id >= 0; id--) if (data[id] === undefined) this.#vacant.push(id);
    this.#objects = data;
    const hashes = new Int32Array(PREFETCH_COUNT);
    for (let first = 0; first < data.length; first += PREFETCH_COUNT) {
      const some = data.slice(first, first + PREFETCH_COUNT);
      some.forEach((datum, i) => (hashes[i] = datum === undefined ? 0 : hashOf(datum)));
      this.#slots.prefetch(hashes, some.length);
      some.forEach((datum, i) => datum === undefined || this.#put(first + i, datum, hashes[i]));
    }
  }

  #probe(datum: Datum, hash: number): number {
    const slots = this.#slots;
    for (let at = slots.find(hash); at !== NO_SLOT; at = slots.next(at)) {
      const cell = REFERENCE + slots.data[at + ENTRY] - 1;
      const held = this.decode(cell);
      if (held === datum || compare(held, datum) === 0) return cell;
    }
    return NO_CELL;
  }

  #add(datum: Datum, hash: number): number {
    const id = this.#vacant.at(-1) ?? this.#objects.length;
    this.#put(id, datum, hash);
    this.#vacant.pop();
    this.#dirty.mark(id);
    return REFERENCE + id;
  }

  /** Does every allocation before any change, so that running out of memory leaves the dictionary consistent. */
  #put(id: number, datum: Datum, hash: number): void {
    const unboxed = typeof datum === 'number' || datum instanceof Date;
    const bytes = heapBytesOf(datum);
    if (bytes > MAX_HEAP_BYTES) throw exhausted('a computed list or map is larger than the limit of 128 MiB');
    this.#kinds = this.#memory.reserve(this.#kinds, id + 1);
    this.#numbers = this.#memory.reserve(this.#numbers, id + 1);
    this.#slots.reserve(hash);
    this.#memory.charge(bytes);
    this.#slots.insert(hash, id + 1);
    this.#kinds[id] = kindOf(datum);
    this.#objects[id] = unboxed ? undefined : datum;
    if (unboxed) this.#numbers[id] = Number(datum);
  }

  #remove(id: number): void {
    this.#slots.remove(this.#slots.locate(hashOf(this.decode(REFERENCE + id)), id + 1));
    this.#memory.charge(-heapBytesOf(this.#objects[id] ?? 0));
    this.#objects[id] = undefined;
    this.#kinds[id] = VACANT;
    this.#dirty.mark(id);
  }
}

function hashOf(datum: Datum): number {
  return typeof datum === 'string' ? hashText(Kind.string, datum) : hashDatum(datum);
}

/** An upper estimate of what an entry takes on the heap. V8 stores Latin-1 text in one byte a character. */
export function heapBytesOf(datum: Datum): number {
  if (typeof datum === 'number' || datum instanceof Date) return 8;
  if (typeof datum === 'string' && !BEYOND_LATIN_1.test(datum)) return 40 + datum.length;
  return 24 + 2 * weigh(datum);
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
