import type { Numeric } from '../protocol/index.js';
import type { Memory } from '../values/index.js';
import { ONE, quotient, SCALE, toFixed } from './fixed-point.js';

/** Splits a double into two halves whose products are exact (Dekker). */
const SPLITTER = 2 ** 27 + 1;
/** Between these magnitudes, a product and its rounding error neither overflow nor underflow. */
const [SAFE_LEAST, SAFE_MOST] = [2 ** -400, 2 ** 400];

/**
 * An array of sums without rounding error, so that each depends on its present terms and not on history.
 *
 * A sum is `high + low + spill`. The two doubles hold about 106 bits, which is enough for nearly all data.
 * Whatever an addition would round away goes to `spill`, a fixed-point bigint.
 */
export class ExactSums {
  readonly #memory: Memory;
  #parts: Float64Array;
  readonly #spills = new Map<number, bigint>();

  constructor(memory: Memory) {
    this.#memory = memory;
    this.#parts = memory.allocate(Float64Array, 0);
  }

  /** Sets a sum to zero. Required before its first use. */
  reset(slot: number): void {
    this.#parts = this.#memory.reserve(this.#parts, 2 * slot + 2);
    this.#parts[2 * slot] = this.#parts[2 * slot + 1] = 0;
    this.#spills.delete(slot);
  }

  add(slot: number, term: Numeric, sign: number): void {
    if (typeof term === 'number') return this.#addDouble(slot, sign * term);
    const rounded = Number(term);
    this.#addDouble(slot, sign * rounded);
    this.#addDouble(slot, sign * Number(term - BigInt(rounded)));
  }

  addProduct(slot: number, a: Numeric, b: Numeric, sign: number): void {
    if (!isSafe(a) || !isSafe(b))
      return this.#spill(slot, BigInt(sign) * ((toFixed(a) * toFixed(b)) >> SCALE));
    const product = a * b;
    const aHigh = SPLITTER * a - (SPLITTER * a - a);
    const bHigh = SPLITTER * b - (SPLITTER * b - b);
    const [aLow, bLow] = [a - aHigh, b - bHigh];
    const error = aLow * bLow - (product - aHigh * bHigh - aLow * bHigh - aHigh * bLow);
    this.#addDouble(slot, sign * product);
    this.#addDouble(slot, sign * error);
  }

  /** The sum in fixed point. */
  exact(slot: number): bigint {
    return (
      toFixed(this.#parts[2 * slot]) + toFixed(this.#parts[2 * slot + 1]) + (this.#spills.get(slot) ?? 0n)
    );
  }

  /** The sum over `divisor`: exact if that is a 64-bit integer, else the nearest double, if there is one. */
  read(slot: number, divisor = 1): Numeric | undefined {
    const low = this.#parts[2 * slot + 1];
    const sum = this.#parts[2 * slot] + low;
    const roundsOnce = (low === 0 || divisor === 1) && !this.#spills.has(slot);
    if (roundsOnce && Math.abs(sum) < 2 ** 53) return sum / divisor + 0;
    return quotient(this.exact(slot), BigInt(divisor) * ONE);
  }

  #addDouble(slot: number, term: number): void {
    const parts = this.#parts;
    const high = parts[2 * slot] + term;
    const carry = roundingError(parts[2 * slot], term, high);
    const low = parts[2 * slot + 1] + carry;
    // An overflow makes this error NaN.
    if (roundingError(parts[2 * slot + 1], carry, low) !== 0) return this.#spill(slot, toFixed(term));
    parts[2 * slot] = high;
    parts[2 * slot + 1] = low;
  }

  #spill(slot: number, amount: bigint): void {
    const spill = (this.#spills.get(slot) ?? 0n) + amount;
    if (spill === 0n) this.#spills.delete(slot);
    else this.#spills.set(slot, spill);
  }
}

/** Exactly `a + b - sum`, where `sum` is their rounded sum (Knuth). */
function roundingError(a: number, b: number, sum: number): number {
  const fromB = sum - a;
  return a - (sum - fromB) + (b - fromB);
}

function isSafe(n: Numeric): n is number {
  return typeof n === 'number' && (n === 0 || (Math.abs(n) > SAFE_LEAST && Math.abs(n) < SAFE_MOST));
}
