// Sums a kernel's derivations by group before they reach their sink, on the thread that runs the kernel.
//
// A derivation has the integers that name its group, the cell of each value to sum, a flag, and each value as a double. The
// combiner outputs records with the same integers. A record's doubles are two for each sum, which add up to it exactly, and
// then each value's greatest magnitude. Where doubles would not be exact, the combiner passes the derivation on as it is.
import { isExactProduct, sumError } from '../../rings/index.js';
import { fold } from '../../values/index.js';

/** What a combiner sums. This is plain data, which can be sent to another thread. */
export interface Sums {
  /** The number of integers that name a group, and the number of values in a derivation. */
  readonly group: number;
  readonly values: number;
  /** For each sum, the indexes of the values whose product it adds up. A count has none. */
  readonly products: readonly (readonly number[])[];
}

/** The flags of a record: it holds sums, or it is one derivation. */
export const [SUMMED, RAW] = [0, 1];

export interface Absorber {
  absorb(derivations: Int32Array, length: number, sign: number): void;
}

/** The integers before a derivation's doubles. The last is the flag. Their number is even, so that doubles are aligned. */
export function integersOf({ group, values }: Sums): number {
  return (group + values + 2) & ~1;
}

export function recordWidth(sums: Sums): number {
  return integersOf(sums) + 4 * sums.products.length + 2 * sums.values;
}

const views = new WeakMap<Int32Array, Float64Array>();

/** The same memory as doubles. The integer at `2 * i` is the start of the double at `i`. */
export function doublesOf(integers: Int32Array): Float64Array {
  if (!views.has(integers)) views.set(integers, new Float64Array(integers.buffer, 0, integers.length >> 1));
  return views.get(integers)!;
}

/** Joins never nest, so combiners share their buffers. A slot holds the offset of a record plus 1, or 0. */
const [RECORDS, SLOTS] = [new Int32Array(2 ** 15), new Int32Array(2 ** 12)];
const USED_SLOTS = new Int32Array(SLOTS.length / 2);
let usedSlots = 0;

export class Combiner implements Absorber {
  readonly #sink: Absorber;
  readonly #group: number;
  readonly #values: number;
  readonly #integers: number;
  readonly #width: number;
  /** For each sum, its number of factors and then their indexes. */
  readonly #factors: Int32Array;
  readonly #terms: Float64Array;
  readonly #records: Int32Array;
  readonly #doubles: Float64Array;
  #length = 0;

  constructor(sums: Sums, sink: Absorber) {
    this.#sink = sink;
    [this.#group, this.#values] = [sums.group, sums.values];
    [this.#integers, this.#width] = [integersOf(sums), recordWidth(sums)];
    this.#factors = Int32Array.from(sums.products.flatMap((product) => [product.length, ...product]));
    this.#terms = new Float64Array(sums.products.length);
    this.#records = this.#width <= RECORDS.length ? RECORDS : new Int32Array(this.#width);
    this.#doubles = doublesOf(this.#records);
  }

  /** Drops all records. A kernel calls this first, since its last run may have been interrupted. */
  reset(): void {
    while (usedSlots > 0) SLOTS[USED_SLOTS[--usedSlots]] = 0;
    this.#length = 0;
  }

  flush(sign: number): void {
    if (this.#length > 0) this.#sink.absorb(this.#records, this.#length, sign);
    this.reset();
  }

  absorb(derivations: Int32Array, length: number, sign: number): void {
    const doubles = doublesOf(derivations);
    for (let at = 0; at < length; at += this.#integers + 2 * this.#values) {
      if (this.#length + this.#width > this.#records.length || usedSlots === USED_SLOTS.length)
        this.flush(sign);
      const values = (at + this.#integers) >> 1;
      if (this.#multiply(doubles, values) && this.#add(this.#recordOf(derivations, at), doubles, values))
        continue;
      if (this.#length + this.#width > this.#records.length) this.flush(sign);
      const record = this.#append(derivations, at, this.#group + this.#values, RAW);
      for (let i = 0; i < this.#values; i++)
        this.#doubles[((record + this.#integers) >> 1) + i] = doubles[values + i];
    }
  }

  /** Computes each sum's term for one derivation. Returns false if a value is no double, or a product is not exact. */
  #multiply(doubles: Float64Array, values: number): boolean {
    const [factors, terms] = [this.#factors, this.#terms];
    for (let i = 0; i < this.#values; i++) if (Number.isNaN(doubles[values + i])) return false;
    for (let sum = 0, at = 0; sum < terms.length; sum++) {
      let count = factors[at++];
      let term = count-- > 0 ? doubles[values + factors[at++]] : 1;
      for (; count > 0; count--) {
        const factor = doubles[values + factors[at++]];
        if (!isExactProduct(term, factor)) return false;
        term *= factor;
      }
      terms[sum] = term;
    }
    return true;
  }

  /** Adds the terms to a record. Returns false, and changes nothing, if two doubles cannot hold some sum exactly. */
  #add(record: number, doubles: Float64Array, values: number): boolean {
    const [parts, terms] = [this.#doubles, this.#terms];
    const first = (record + this.#integers) >> 1;
    for (let sum = 0, at = first; sum < terms.length; sum++, at += 2) {
      const carry = sumError(parts[at], terms[sum], parts[at] + terms[sum]);
      if (carry !== 0 && sumError(parts[at + 1], carry, parts[at + 1] + carry) !== 0) return false;
    }
    let at = first;
    for (let sum = 0; sum < terms.length; sum++, at += 2) {
      const high = parts[at] + terms[sum];
      parts[at + 1] += sumError(parts[at], terms[sum], high);
      parts[at] = high;
    }
    for (let i = 0; i < this.#values; i++, at++) {
      const magnitude = Math.abs(doubles[values + i]);
      if (magnitude > parts[at]) parts[at] = magnitude;
    }
    return true;
  }

  #recordOf(derivations: Int32Array, at: number): number {
    const [records, group] = [this.#records, this.#group];
    let hash = 0;
    for (let i = 0; i < group; i++) hash = fold(hash, derivations[at + i]);
    for (let slot = Math.imul(hash, 0x9e3779b1) >>> 20; ; slot = (slot + 1) & (SLOTS.length - 1)) {
      const record = SLOTS[slot] - 1;
      if (record < 0) {
        SLOTS[(USED_SLOTS[usedSlots++] = slot)] = this.#length + 1;
        return this.#append(derivations, at, group, SUMMED);
      }
      let same = 0;
      while (same < group && records[record + same] === derivations[at + same]) same++;
      if (same === group) return record;
    }
  }

  /** Starts a record with the first `count` integers of a derivation, and returns its offset. */
  #append(derivations: Int32Array, at: number, count: number, flag: number): number {
    const [records, record] = [this.#records, this.#length];
    for (let i = 0; i < count; i++) records[record + i] = derivations[at + i];
    for (let i = this.#integers; i < this.#width; i++) records[record + i] = 0;
    records[record + this.#integers - 1] = flag;
    this.#length += this.#width;
    return record;
  }
}
