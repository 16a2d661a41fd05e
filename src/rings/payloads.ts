import type { Numeric } from '../protocol/index.js';
import { type Archive, DirtySet, type Memory, type Persistent } from '../values/index.js';
import { add, type Exact, negate, round, subtract, sumError } from './exact.js';

/** The estimated bytes of JavaScript heap that one entry of `#spills` takes. */
const SPILL_BYTES = 128;
/** `reset` keeps the array of parts if it has at most this many doubles. */
const RETAINED = 2 ** 14;

/**
 * An array of payloads (see `ring.ts`) of one width, indexed by slot. It implements zero and addition for every ring.
 *
 * A component is `high + low + spill`. The two doubles hold about 106 bits, which is enough for nearly all sums.
 * Whatever an addition would round away goes to `spill`, outside the typed array.
 */
export class Payloads implements Persistent {
  readonly width: number;
  readonly #memory: Memory;
  #parts: Float64Array;
  readonly #spills = new Map<number, Exact>();
  /** The high-water mark: every slot in use is below `#top`. */
  #top = 0;
  readonly #dirty = new DirtySet();
  readonly #dirtySpills = new DirtySet();

  constructor(memory: Memory, width: number) {
    this.width = width;
    this.#memory = memory;
    this.#parts = memory.allocate(Float64Array, 0);
  }

  reserve(slots: number): void {
    this.#parts = this.#memory.reserve(this.#parts, 2 * slots * this.width);
  }

  /** Sets a payload to zero. Call this before a slot is first used. */
  zero(slot: number): void {
    const end = (slot + 1) * this.width;
    if (2 * end > this.#parts.length) this.reserve(slot + 1);
    if (slot >= this.#top) this.#top = slot + 1;
    this.#dirty.mark(slot);
    for (let at = end - this.width; at < end; at++) this.#zeroAt(at);
  }

  /** Forgets every payload, and keeps storage for only a few. */
  reset(): void {
    for (const at of this.#spills.keys()) this.#zeroAt(at);
    this.#top = 0;
    if (this.#parts.length > RETAINED) this.#parts = this.#memory.resize(this.#parts, 0);
  }

  add(slot: number, payload: readonly Exact[], sign: number): void {
    this.#dirty.mark(slot);
    for (let i = 0; i < this.width; i++)
      this.#add(slot * this.width + i, sign > 0 ? payload[i] : negate(payload[i]));
  }

  /** Replaces a payload, from its component `first` on, by one from another `Payloads`. */
  copy(slot: number, other: Payloads, otherSlot: number, first = 0): void {
    const [parts, others, start] = [this.#parts, other.#parts, slot * this.width + first];
    this.#dirty.mark(slot);
    for (let to = start, from = otherSlot * other.width; to < start + other.width; to++, from++) {
      if (this.#spills.size > 0) this.#zeroAt(to);
      parts[2 * to] = others[2 * from];
      parts[2 * to + 1] = others[2 * from + 1];
      if (other.#spills.size > 0) this.#add(to, other.#spills.get(from) ?? 0);
    }
  }

  /** Adds a payload from a `Payloads` of the same width. */
  addFrom(slot: number, other: Payloads, otherSlot: number): void {
    const { width } = this;
    const parts = other.#parts;
    this.#dirty.mark(slot);
    for (let to = slot * width, from = otherSlot * width, end = to + width; to < end; to++, from++) {
      this.#addDouble(to, parts[2 * from]);
      if (parts[2 * from + 1] !== 0) this.#addDouble(to, parts[2 * from + 1]);
      if (other.#spills.size > 0) this.#add(to, other.#spills.get(from) ?? 0);
    }
  }

  get(slot: number, component: number): Exact {
    const at = slot * this.width + component;
    const low = this.#parts[2 * at + 1];
    const sum = low === 0 ? this.#parts[2 * at] : add(this.#parts[2 * at], low);
    return this.#spills.size === 0 ? sum : add(sum, this.#spills.get(at) ?? 0);
  }

  isZero(slot: number): boolean {
    for (let i = 0; i < this.width; i++) if (this.get(slot, i) !== 0) return false;
    return true;
  }

  set(slot: number, component: number, value: Exact): void {
    this.#dirty.mark(slot);
    this.#zeroAt(slot * this.width + component);
    this.#add(slot * this.width + component, value);
  }

  read(slot: number, into: Exact[]): Exact[] {
    for (let i = 0; i < this.width; i++) into[i] = this.get(slot, i);
    return into;
  }

  /** Equals `round(get(slot, component))`, but avoids bigints where adding the two doubles rounds correctly. */
  rounded(slot: number, component: number): Numeric | undefined {
    const at = slot * this.width + component;
    const sum = this.#parts[2 * at] + this.#parts[2 * at + 1];
    return Math.abs(sum) < 2 ** 53 && !this.#spills.has(at) ? sum + 0 : round(this.get(slot, component));
  }

  persist(archive: Archive): void {
    const { width } = this;
    this.#top = archive.value('top', this.#top);
    const extent = { length: this.#top, dirty: this.#dirty, width: 2 * width, memory: this.#memory };
    this.#parts = archive.records('parts', this.#parts, extent);
    const spilled = { length: this.#spills.size > 0 ? this.#top * width : 0, dirty: this.#dirtySpills };
    archive.objects(
      'spills',
      spilled,
      { at: (at) => this.#spills.get(at) },
      {
        put: (at, spill = 0) => this.#spill(at, subtract(spill, this.#spills.get(at) ?? 0)),
      },
    );
  }

  #add(at: number, term: Exact): void {
    if (typeof term === 'number') this.#addDouble(at, term);
    else this.#spill(at, term);
  }

  #addDouble(at: number, term: number): void {
    const parts = this.#parts;
    const high = parts[2 * at] + term;
    const carry = sumError(parts[2 * at], term, high);
    if (carry !== 0) {
      const low = parts[2 * at + 1] + carry;
      if (sumError(parts[2 * at + 1], carry, low) !== 0) return this.#spill(at, term);
      parts[2 * at + 1] = low;
    }
    parts[2 * at] = high;
  }

  #spill(at: number, term: Exact): void {
    const before = this.#spills.get(at);
    const spill = add(before ?? 0, term);
    this.#memory.charge(SPILL_BYTES * (Number(spill !== 0) - Number(before !== undefined)));
    this.#dirtySpills.mark(at);
    if (spill === 0) this.#spills.delete(at);
    else this.#spills.set(at, spill);
  }

  #zeroAt(at: number): void {
    this.#parts[2 * at] = this.#parts[2 * at + 1] = 0;
    if (this.#spills.size === 0 || !this.#spills.delete(at)) return;
    this.#dirtySpills.mark(at);
    this.#memory.charge(-SPILL_BYTES);
  }
}
