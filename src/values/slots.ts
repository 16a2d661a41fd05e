// The slots of a hash table. Each holds a 32-bit print of its key, and the owner compares the keys themselves
// where prints can be equal by chance. Growing and deleting therefore never read a key.
//
// Prints that lie close together, as entity numbers and dictionary cells tend to, are their own slot numbers:
// no two collide, and neighbours share cache lines. Others are scrambled and probed linearly, and deleting shifts
// later slots back, so there are no tombstones. Each rebuild chooses between the two.
//
// Reading is done by plain functions of an array and integers, which compiled joins call on any thread.
import { scramble } from './hash.js';
import type { Memory } from './memory.js';

/** A slot starts with a print and an entry. An entry of 0 marks an empty slot. */
export const [PRINT, ENTRY] = [0, 1];
export const NO_SLOT = -1;

export interface SlotFormat {
  readonly width: number;
  /** Whether a print is its key, so that no two are equal. */
  readonly exact: boolean;
  /** How full a large scrambled table gets before it grows. */
  readonly load: number;
}

const MIN_CAPACITY = 4;
/** Up to this capacity a table spends memory freely, and is at most half full. */
const SMALL = 2 ** 15;
/** Up to this capacity it does not shrink, and with fewer prints than a quarter of this it is not direct. */
const TINY = 64;
const GROWTH = 1.5;
const CELLS_PER_PAGE = 1024;
/** So many slots are warmed at a time. */
export const PREFETCH_COUNT = 128;
const WARMED = new Int32Array(1);

/** Without a use, reads that only prefetch the cache would be optimised away. */
export function keepRead(value: number): void {
  WARMED[0] = value;
}

/** The slot where the search for a scrambled print starts. Homes keep their order when a table grows. */
export function homeOf(capacity: number, salt: number, print: number): number {
  return ((scramble(print ^ salt) >>> 1) * (capacity * 2 ** -31)) | 0;
}

export function slotAfter(data: Int32Array, width: number, at: number): number {
  return at + width === data.length ? 0 : at + width;
}

/** The offset of the first slot with a print. The other arguments are the fields of `Slots`. */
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

/** The first scrambled slot with a print, from an offset on. */
export function probe(data: Int32Array, width: number, from: number, print: number): number {
  for (let at = from; data[at + ENTRY] !== 0; at = slotAfter(data, width, at))
    if (data[at + PRINT] === print) return at;
  return NO_SLOT;
}

export class Slots {
  data: Int32Array;
  direct = false;
  capacity = MIN_CAPACITY;
  /** The print of the first direct slot, or the salt of scrambled ones. */
  origin = 0;
  size = 0;
  readonly #memory: Memory;
  readonly #format: SlotFormat;
  readonly #width: number;
  /** The sizes at which scrambled slots grow, and at which any shrink. */
  #most = MIN_CAPACITY / 2;
  #least = 0;
  #insertsSinceRebuild = 0;

  constructor(memory: Memory, format: SlotFormat) {
    this.#memory = memory;
    this.#format = format;
    this.#width = format.width;
    this.data = memory.allocate(Int32Array, MIN_CAPACITY * format.width);
  }

  /** The offset of the first slot with this print. Offsets are void after any change. */
  find(print: number): number {
    return seek(this.data, this.direct, this.capacity, this.origin, this.#width, print);
  }

  /** The next slot after an offset that has the same print. Requires a format that is not exact. */
  next(offset: number): number {
    const { data } = this;
    return probe(data, this.#width, slotAfter(data, this.#width, offset), data[offset + PRINT]);
  }

  /** The offset of the slot that holds this entry, which must be present. */
  locate(print: number, entry: number): number {
    const { data } = this;
    let at = this.near(print);
    while (data[at + ENTRY] !== entry) at = slotAfter(data, this.#width, at);
    return at;
  }

  /** Makes room for a print, so that inserting it cannot fail. */
  reserve(print: number): void {
    const slot = (print - this.origin) | 0;
    if (this.direct ? slot < 0 || slot >= this.capacity : this.size >= this.#most) this.#rebuild(print);
  }

  /** Takes a slot for a key that is absent, and returns its offset. No other slot moves unless the array is replaced. */
  insert(print: number, entry: number): number {
    this.reserve(print);
    const at = this.#vacancy(print);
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

  clear(): void {
    this.size = 0;
    if (this.#least > 0) this.#replace(MIN_CAPACITY, false, 0);
    else for (let at = ENTRY; at < this.data.length; at += this.#width) this.data[at] = 0;
  }

  /** Empties the slots, and makes room for so many prints. Those of an exact format lie from `least` to `most`. */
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

  /** Whether so many prints from `least` to `most` would be their own slot numbers. */
  areDense(count: number, least: number, most: number): boolean {
    return this.#directRoom(count, least, most) > 0;
  }

  /** Gives back room that `prepare` made in vain. */
  fit(): void {
    if (this.capacity > Math.max(SMALL, 2 * this.size) || this.size < this.#least) this.#rebuild();
  }

  /** Where the search for a print starts, or any slot if there is none. */
  near(print: number): number {
    if (!this.direct) return homeOf(this.capacity, this.origin, print) * this.#width;
    const slot = (print - this.origin) | 0;
    return slot >= 0 && slot < this.capacity ? slot * this.#width : 0;
  }

  /**
   * Reads the slots of some prints together, so that their cache misses overlap. Probes cannot do that, since each
   * branches on what it reads.
   */
  prefetch(prints: Int32Array, count: number): void {
    let any = 0;
    for (let i = 0; i < count; i++) any |= this.data[this.near(prints[i]) + ENTRY];
    keepRead(any);
  }

  #vacancy(print: number): number {
    const { data } = this;
    let at = this.near(print);
    while (data[at + ENTRY] !== 0) at = slotAfter(data, this.#width, at);
    return at;
  }

  /** Moves back the slots that were pushed past an offset, and returns the one that is left over. */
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

  /** Chooses the mode and the capacity for the present prints, and for one more if it is given. */
  #rebuild(coming?: number): void {
    const { data: old, size } = this;
    const width = this.#width;
    const wasLarge = this.capacity > SMALL;
    const { least, most, sum } = survey(old, width, coming);
    // Prints that keep falling just outside the direct slots must not cost a rebuild each.
    const restless = this.direct && coming !== undefined && this.#insertsSinceRebuild < size >> 5;
    const room = restless ? 0 : this.#directRoom(size + 1, least, most);
    if (room > 0)
      this.#replaceWithDirect(least, most, coming === least ? room - (room >> 3) : room >> 3, room);
    // Filling one table in the order of another with its salt would take quadratic time, so a salt comes from the
    // content. A large table keeps it, which makes growing a sequential pass.
    else this.#replace(this.#capacityFor(size, GROWTH), false, wasLarge && !this.direct ? this.origin : sum);
    this.#insertAll(old);
  }

  #insertAll(old: Int32Array): void {
    const { data } = this;
    const width = this.#width;
    for (let from = 0; from < old.length; from += width) {
      if (old[from + ENTRY] === 0) continue;
      const to = this.#vacancy(old[from + PRINT]);
      for (let field = 0; field < width; field++) data[to + field] = old[from + field];
    }
  }

  /** The spare slots to put around some prints, or 0 if they are too sparse to be direct. */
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
    // A fresh page that is read before it is written faults twice.
    for (let at = 0; at < this.data.length; at += CELLS_PER_PAGE) this.data[at] = 0;
    this.direct = direct;
    // A field that has once been given a double is slower for good, in every table.
    this.capacity = capacity | 0;
    this.origin = origin | 0;
    this.#most = (capacity * (capacity > SMALL ? this.#format.load : 0.5)) | 0;
    this.#least = capacity > TINY ? capacity >> 4 : 0;
    this.#insertsSinceRebuild = 0;
  }
}

/** The extremes of the prints, and a hash of them all. */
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
