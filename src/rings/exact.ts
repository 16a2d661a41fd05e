// Numbers that add and multiply without rounding, so that whatever was added can be taken away again.
// Nearly all such numbers are doubles. A result that no double can hold becomes a bigint times a power of two.
import { canonicalNumber, fitsInt64, type Numeric } from '../protocol/index.js';

export interface Dyadic {
  readonly mantissa: bigint;
  readonly exponent: number;
}

export type Exact = number | Dyadic;

/** Splits a double into two halves whose products are exact (Dekker). */
const SPLITTER = 2 ** 27 + 1;
/** Within 2^-SAFE and 2^SAFE, a product and its rounding error neither overflow nor underflow. */
const SAFE = 400;
const LEAST_EXPONENT = -1074;

const bits = new DataView(new ArrayBuffer(8));

export function exact(n: Numeric): Exact {
  return typeof n === 'number' ? n : normal(n, 0);
}

export function add(a: Exact, b: Exact): Exact {
  if (typeof a === 'number' && typeof b === 'number' && sumError(a, b, a + b) === 0) return a + b;
  if (a === 0 || b === 0) return a === 0 ? b : a;
  const [x, y] = [toDyadic(a), toDyadic(b)];
  const exponent = Math.min(x.exponent, y.exponent);
  return normal(scaledTo(x, exponent) + scaledTo(y, exponent), exponent);
}

export function negate(a: Exact): Exact {
  return typeof a === 'number' ? 0 - a : { mantissa: -a.mantissa, exponent: a.exponent };
}

export function subtract(a: Exact, b: Exact): Exact {
  return add(a, negate(b));
}

export function multiply(a: Exact, b: Exact): Exact {
  if (a === 1 || b === 0) return b;
  if (b === 1 || a === 0) return a;
  if (typeof a === 'number' && typeof b === 'number' && isExactProduct(a, b)) return a * b;
  const [x, y] = [toDyadic(a), toDyadic(b)];
  return normal(x.mantissa * y.mantissa, x.exponent + y.exponent);
}

/** Exact division. `a` must be the product of `b` and some `Exact`. */
export function divide(a: Exact, b: Exact): Exact {
  const [x, y] = [toDyadic(a), toDyadic(b)];
  // The shift covers any factors of two in the divisor's mantissa.
  const shift = bitLength(abs(y.mantissa));
  return normal((x.mantissa << BigInt(shift)) / y.mantissa, x.exponent - y.exponent - shift);
}

export function compare(a: Exact, b: Exact): number {
  const difference = typeof a === 'number' && typeof b === 'number' ? a - b : subtract(a, b);
  return typeof difference === 'number' ? Math.sign(difference) + 0 : difference.mantissa < 0n ? -1 : 1;
}

/**
 * A quotient as a value: exact if it is a 64-bit integer, and otherwise the nearest double, ties to even.
 * Returns undefined if the quotient is too large for a double. The divisor must not be zero.
 */
export function round(a: Exact, divisor: Exact = 1): Numeric | undefined {
  if (typeof a === 'number' && typeof divisor === 'number' && Math.abs(a / divisor) < 2 ** 53)
    return a / divisor + 0;
  const [numerator, denominator] = toIntegers([a, divisor]);
  return quotient(numerator, denominator);
}

/** Like `round`, for a quotient of two integers. */
export function quotient(numerator: bigint, denominator: bigint): Numeric | undefined {
  const whole = numerator / denominator;
  if (whole * denominator === numerator && fitsInt64(whole)) return canonicalNumber(whole);
  const magnitude = nearestDouble(abs(numerator), abs(denominator));
  if (magnitude === Infinity) return undefined;
  return canonicalNumber(numerator < 0n === denominator < 0n ? magnitude : -magnitude);
}

/** Multiplies all the numbers by one power of two that makes them all integers. */
export function toIntegers(numbers: readonly Exact[]): bigint[] {
  const dyadics = numbers.map(toDyadic);
  const least = dyadics.reduce((exponent, each) => Math.min(exponent, each.exponent), 0);
  return dyadics.map((each) => scaledTo(each, least));
}

/** Exactly `a + b - sum`, where `sum` is their rounded sum (Knuth). An overflow makes it NaN. */
export function sumError(a: number, b: number, sum: number): number {
  const fromB = sum - a;
  return a - (sum - fromB) + (b - fromB);
}

export function isExactProduct(a: number, b: number): boolean {
  const product = a * b;
  if ((a | 0) === a && (b | 0) === b && Math.abs(product) < 2 ** 53) return true;
  if (!isSafe(a) || !isSafe(b)) return a === 0 || b === 0;
  const aHigh = SPLITTER * a - (SPLITTER * a - a);
  const bHigh = SPLITTER * b - (SPLITTER * b - b);
  return (a - aHigh) * (b - bHigh) === product - aHigh * bHigh - (a - aHigh) * bHigh - aHigh * (b - bHigh);
}

function isSafe(n: number): boolean {
  return Math.abs(n) > 2 ** -SAFE && Math.abs(n) < 2 ** SAFE;
}

function toDyadic(a: Exact): Dyadic {
  if (typeof a !== 'number') return a;
  if (Number.isSafeInteger(a)) return { mantissa: BigInt(a), exponent: 0 };
  bits.setFloat64(0, a);
  const biased = (bits.getUint32(0) >>> 20) & 0x7ff;
  const magnitude =
    ((bits.getUint32(0) & 0xfffff) + (biased === 0 ? 0 : 2 ** 20)) * 2 ** 32 + bits.getUint32(4);
  return {
    mantissa: BigInt(a < 0 ? -magnitude : magnitude),
    exponent: Math.max(biased, 1) - 1 + LEAST_EXPONENT,
  };
}

/** Returns a double if that is exact, so that arithmetic is fast again once an outlier is retracted. Zero is 0. */
function normal(mantissa: bigint, exponent: number): Exact {
  if (mantissa === 0n) return 0;
  const rounded = Number(mantissa);
  if (Math.abs(exponent) < SAFE && isSafe(rounded)) {
    return BigInt(rounded) === mantissa ? rounded * 2 ** exponent : { mantissa, exponent };
  }
  const zeros = bitLength(mantissa & -mantissa) - 1;
  return zeros === 0 ? { mantissa, exponent } : normal(mantissa >> BigInt(zeros), exponent + zeros);
}

function scaledTo({ mantissa, exponent }: Dyadic, least: number): bigint {
  return exponent === least ? mantissa : mantissa << BigInt(exponent - least);
}

function nearestDouble(numerator: bigint, denominator: bigint): number {
  // The quotient is scaled by 2^shift to 53 bits, or to fewer where the result is subnormal.
  const scaled = (shift: number): [bigint, bigint] =>
    shift >= 0 ? [numerator << BigInt(shift), denominator] : [numerator, denominator << BigInt(-shift)];
  const guess = 53 - bitLength(numerator) + bitLength(denominator);
  const [a, b] = scaled(guess);
  const shift = Math.min(a / b >= 1n << 53n ? guess - 1 : guess, -LEAST_EXPONENT);
  const [n, d] = scaled(shift);
  const floor = n / d;
  const twiceRest = 2n * (n - floor * d);
  const up = twiceRest > d || (twiceRest === d && floor % 2n === 1n);
  // Scales by two factors, since 2^-shift alone may be outside the range of a double.
  const half = shift >> 1;
  return Number(up ? floor + 1n : floor) * 2 ** -half * 2 ** (half - shift);
}

function abs(n: bigint): bigint {
  return n < 0n ? -n : n;
}

function bitLength(n: bigint): number {
  const hex = n.toString(16);
  return hex.length * 4 - (Math.clz32(parseInt(hex[0], 16)) - 28);
}
