// The slots of a hash table. Each slot holds a 32-bit fingerprint of its key, `print` in the code. Where fingerprints
// can collide, the table's owner compares the keys themselves. So growing and deleting never read a key.
//
// Dense fingerprints, such as entity numbers and dictionary cells, are direct-addressed: each is its own slot number,
// so none collide and neighbours share cache lines. Others are hashed (`scramble`) and probed linearly, with
// backward-shift deletion and so no tombstones. Each rebuild chooses between the two modes.
//
// Reading is done by plain functions of an array and integers, which compiled joins call on any thread.
import { scramble } from './hash.js';
import type { Memory } from './memory.js';
import type { Handover } from './transfer.js';

/** A slot starts with a fingerprint and an entry, which is the owner's value. An entry of 0 marks an empty slot. */
export const [PRINT, ENTRY] = [0, 1];
export const NO_SLOT = -1;

export interface SlotFormat {
  readonly width: number;
  /** Whether each fingerprint is the key itself, so that no two are equal. */
  readonly exact: boolean;
  /** The load factor at which a large table in hashed mode grows. */
  readonly load: number;
}

const MIN_CAPACITY = 4;
/** Up to this capacity a table trades memory for speed, and is at most half full. */
const SMALL = 2 ** 15;
/** Up to this capacity a table never shrinks. With fewer keys than a quarter of this, it is always hashed. */
const TINY = 64;
const GROWTH = 1.5;
const CELLS_PER_PAGE = 1024;
/** How many slots are prefetched at a time. */
export const PREFETCH_COUNT = 128;
const PREFETCHED = new Int32Array(1);

/** Stores the result of prefetching reads, so that V8 does not remove them as dead code. */
export function keepRead(value: number): void {
  PREFETCHED[0] = value;
}

/** A fingerprint's home slot, where probing starts in hashed mode. Home slots keep their order when a table grows. */
export function homeOf(capacity: number, salt: number, print: number): number {
  return ((scramble(print ^ salt) >>> 1) * (capacity * 2 ** -31)) | 0;
}

export function slotAfter(data: Int32Array, width: number, at: number): number {
  return at + width === data.length ? 0 : at + width;
}

/** The offset of the first slot with the fingerprint `print`, or `NO_SLOT`. The other arguments come from `Slots`. */
export function seek(
  data: Int32Array,
  direct: boolean,
  capacity: number,
  origin: number,
  width: number,
  print: number,
): number {
  if (!direct) return probe(data, width, homeOf(capacity, origin, print) * width, print);
  const slot = (print - origin) | 0;
  return slot >= 0 && slot < capacity && data[slot * width + ENTRY] !== 0 ? slot * width : NO_SLOT;
}

/** Probes linearly from the offset `from` for a slot with the fingerprint `print`, in hashed mode. */
export function probe(data: Int32Array, width: number, from: number, print: number): number {
  for (let at = from; data[at + ENTRY] !== 0; at = slotAfter(data, width, at))
    if (data[at + PRINT] === print) return at;
  return NO_SLOT;
}

export class Slots {
  data: Int32Array;
  direct = false;
  capacity = MIN_CAPACITY;
  /** In direct-addressed mode, the fingerprint of slot 0. In hashed mode, the salt. */
  origin = 0;
  size = 0;
  readonly #memory: Memory;
  readonly #format: SlotFormat;
  readonly #width: number;
  /** The size at which a table in hashed mode grows, and the size below which a table in either mode shrinks. */
  #most = MIN_CAPACITY / 2;
  #least = 0;
  #insertsSinceRebuild = 0;

  constructor(memory: Memory, format: SlotFormat) {
    this.#memory = memory;
    this.#format = format;
    this.#width = format.width;
    this.data = memory.allocate(Int32Array, MIN_CAPACITY * format.width);
  }

  /** The offset of the first slot with this fingerprint. Offsets are invalid after any change to the table. */
  find(print: number): number {
    return seek(this.data, this.direct, this.capacity, this.origin, this.#width, print);
  }

  /** The offset of the slot with `entry`, which must exist. An `entry` of 0 finds the empty slot for an insert. */
  locate(print: number, entry: number): number {
    const { data } = this;
    let at = this.near(print);
    while (data[at + ENTRY] !== entry) at = slotAfter(data, this.#width, at);
    return at;
  }

  /** Visits every slot in use. The visitor must not change the table. */
  forEach(visit: (print: number, entry: number) => void): void {
    const { data } = this;
    for (let at = 0; at < data.length; at += this.#width)
      if (data[at + ENTRY] !== 0) visit(data[at + PRINT], data[at + ENTRY]);
  }

  /** Makes room for a fingerprint, so that inserting it cannot fail. */
  reserve(print: number): void {
    const slot = (print - this.origin) | 0;
    if (this.direct ? slot < 0 || slot >= this.capacity : this.size >= this.#most) this.#rebuild(print);
  }

  /** Inserts a key that is absent, and returns its slot's offset. No other slot moves unless the array is replaced. */
  insert(print: number, entry: number): number {
    this.reserve(print);
    const at = this.locate(print, 0);
    this.data[at + PRINT] = print;
    this.data[at + ENTRY] = entry;
    this.size++;
    this.#insertsSinceRebuild++;
    return at;
  }

  remove(offset: number): void {
    this.data[(this.direct ? offset : this.#closeGap(offset)) + ENTRY] = 0;
    if (--this.size < this.#least) this.#rebuild();
  }

  /** Removes the keys whose entries pass a test. If those are many, it is faster to rebuild the table from the rest. */
  removeWhere(isDead: (entry: number) => boolean): void {
    const [{ data }, dead] = [this, [] as number[]];
    for (let at = 0; at < data.length; at += this.#width)
      if (data[at + ENTRY] !== 0 && isDead(data[at + ENTRY])) dead.push(at);
    if (4 * dead.length > this.size) {
      for (const at of dead) data[at + ENTRY] = 0;
      this.size -= dead.length;
      return this.#rebuild();
    }
    // A removal moves other slots, so each key is looked up again.
    for (const [print, entry] of dead.map((at) => [data[at + PRINT], data[at + ENTRY]]))
      this.remove(this.locate(print, entry));
  }

  clear(): void {
    this.size = 0;
    if (this.#least > 0) this.#replace(MIN_CAPACITY, false, 0);
    else for (let at = ENTRY; at < this.data.length; at += this.#width) this.data[at] = 0;
  }

  /** Empties the table for another use of similar size. It keeps its array, unless the last use needed far less. */
  reset(): void {
    if (this.capacity > Math.max(4 * TINY, 32 * this.size)) this.#replace(TINY, false, 0);
    else if (this.size > 0) this.data.fill(0);
    [this.size, this.direct] = [0, false];
  }

  /** Empties the table and sizes it for `count` keys. In an `exact` format, they must lie from `least` to `most`. */
  prepare(count: number, least = 0, most = 0): void {
    const room = this.#directRoom(count, least, most) >> 2;
    if (room > 0) this.#replaceWithDirect(least, most, room >> 3, room);
    else
      this.#replace(
        this.#capacityFor(count, (1 + GROWTH) / 2),
        false,
        scramble(count + scramble(most - least)),
      );
    this.size = 0;
  }

  /** Whether `count` fingerprints from `least` to `most` are dense enough to be direct-addressed. */
  areDense(count: number, least: number, most: number): boolean {
    return this.#directRoom(count, least, most) > 0;
  }

  /** Shrinks the table if `prepare` made it larger than its content needs. */
  fit(): void {
    if (this.capacity > Math.max(SMALL, 2 * this.size) || this.size < this.#least) this.#rebuild();
  }

  /** The offset where the search for a fingerprint starts, or 0 if it is outside a direct-addressed table's range. */
  near(print: number): number {
    if (!this.direct) return homeOf(this.capacity, this.origin, print) * this.#width;
    const slot = (print - this.origin) | 0;
    return slot >= 0 && slot < this.capacity ? slot * this.#width : 0;
  }

  /** Reads the slots of some fingerprints so that their cache misses overlap, unlike those of probes, which branch. */
  prefetch(prints: Int32Array, count: number): void {
    let any = 0;
    for (let i = 0; i < count; i++) any |= this.data[this.near(prints[i]) + ENTRY];
    keepRead(any);
  }

  handOver(archive: Handover): void {
    const { direct, capacity, origin, size } = this;
    const shape = archive.value('shape', { direct, capacity, origin, size });
    this.data = archive.array('data', this.data, this.#memory);
    this.size = shape.size;
    this.#setShape(shape.capacity, shape.direct, shape.origin);
  }

  /** Backward-shift deletion: moves displaced slots back into the gap at `offset`, and returns the slot left empty. */
  #closeGap(offset: number): number {
    const { data, capacity, origin } = this;
    const width = this.#width;
    let gap = offset;
    for (let at = slotAfter(data, width, gap); data[at + ENTRY] !== 0; at = slotAfter(data, width, at)) {
      const home = homeOf(capacity, origin, data[at + PRINT]) * width;
      if (gap < at ? gap < home && home <= at : gap < home || home <= at) continue;
      for (let field = 0; field < width; field++) data[gap + field] = data[at + field];
      gap = at;
    }
    return gap;
  }

  /** Chooses the mode and the capacity for the current fingerprints, and for `coming` if it is given. */
  #rebuild(coming?: number): void {
    const { data: old, size } = this;
    const width = this.#width;
    const keepsSalt = this.capacity > SMALL && !this.direct && coming !== undefined;
    const { least, most, sum } = survey(old, width, coming);
    // Switch to hashing if keys keep falling just outside the direct range, so that each does not cost a rebuild.
    const isThrashing = this.direct && coming !== undefined && this.#insertsSinceRebuild < size >> 5;
    const room = isThrashing ? 0 : this.#directRoom(size + 1, least, most);
    if (room > 0)
      this.#replaceWithDirect(least, most, coming === least ? room - (room >> 3) : room >> 3, room);
    // Filling a table in the slot order of another with the same salt would take quadratic time, so the salt is a hash
    // of the content. A large table that grows keeps its salt, which makes that a sequential pass. One that shrinks
    // must not: if its keys were removed in slot order, the rest would all want the same few slots.
    else this.#replace(this.#capacityFor(size, GROWTH), false, keepsSalt ? this.origin : sum);
    this.#insertAll(old);
  }

  #insertAll(old: Int32Array): void {
    const { data } = this;
    const width = this.#width;
    for (let from = 0; from < old.length; from += width) {
      if (old[from + ENTRY] === 0) continue;
      const to = this.locate(old[from + PRINT], 0);
      for (let field = 0; field < width; field++) data[to + field] = old[from + field];
    }
  }

  /** The number of spare slots for a direct-addressed table of these keys, or 0 if they are too sparse for one. */
  #directRoom(count: number, least: number, most: number): number {
    const span = most - least + 1;
    const room = Math.min(Math.max(Math.min(8 * count, SMALL), 2 * count) - span, Math.floor(span / 2));
    return this.#format.exact && count >= TINY / 4 && room > span / 16 ? room : 0;
  }

  #capacityFor(count: number, growth: number): number {
    return Math.max(Math.min(4 * (count + 1), SMALL), Math.ceil(((count + 1) * growth) / this.#format.load));
  }

  #replaceWithDirect(least: number, most: number, below: number, room: number): void {
    this.#replace(most - least + 1 + room, true, least - below);
  }

  #replace(capacity: number, direct: boolean, origin: number): void {
    const old = this.data;
    this.data = this.#memory.allocate(Int32Array, capacity * this.#width);
    this.#memory.free(old);
    // Write to each page now, since a fresh page that is read before it is written faults twice.
    for (let at = 0; at < this.data.length; at += CELLS_PER_PAGE) this.data[at] = 0;
    this.#setShape(capacity, direct, origin);
  }

  #setShape(capacity: number, direct: boolean, origin: number): void {
    this.direct = direct;
    // `| 0` keeps these fields small integers. Once V8 has seen a double in a field, it is slower in every table.
    this.capacity = capacity | 0;
    this.origin = origin | 0;
    this.#most = (capacity * (capacity > SMALL ? this.#format.load : 0.5)) | 0;
    this.#least = capacity > TINY ? capacity >> 4 : 0;
    this.#insertsSinceRebuild = 0;
  }
}

/** The least and the greatest fingerprint, and a hash of them all. */
function survey(data: Int32Array, width: number, coming?: number): Record<'least' | 'most' | 'sum', number> {
  let least = coming ?? 2 ** 31 - 1;
  let most = coming ?? -(2 ** 31);
  let sum = data.length;
  for (let at = 0; at < data.length; at += width) {
    if (data[at + ENTRY] === 0) continue;
    const print = data[at + PRINT];
    if (print < least) least = print;
    if (print > most) most = print;
    sum = (sum + print) | 0;
  }
  return { least, most, sum: scramble(sum) };
}
