// Exact arithmetic on doubles. A fixed-point number is a bigint that counts units of 2^-SCALE, which is
// fine enough to hold any double, and any product of two, without rounding.
import { canonicalNumber, fitsInt64, type Numeric } from '../protocol/index.js';

const LEAST_EXPONENT = 1074;
export const SCALE = BigInt(2 * LEAST_EXPONENT);
export const ONE = 1n << SCALE;

const bits = new DataView(new ArrayBuffer(8));

export function toFixed(n: Numeric): bigint {
  if (typeof n === 'bigint' || Number.isInteger(n)) return BigInt(n) << SCALE;
  bits.setFloat64(0, Math.abs(n));
  const word = bits.getBigUint64(0);
  const exponent = Number(word >> 52n);
  const fraction = BigInt.asUintN(52, word);
  const mantissa = exponent === 0 ? fraction : fraction | (1n << 52n);
  const magnitude = mantissa << BigInt(Math.max(exponent, 1) - 1 + LEAST_EXPONENT);
  return n < 0 ? -magnitude : magnitude;
}

/**
 * A quotient, exactly if it is a 64-bit integer and otherwise as the nearest double, ties to even.
 * Undefined if it is too large for a double. The denominator must not be zero.
 */
export function quotient(numerator: bigint, denominator: bigint): Numeric | undefined {
  const whole = numerator / denominator;
  if (whole * denominator === numerator && fitsInt64(whole)) return canonicalNumber(whole);
  const magnitude = nearestDouble(abs(numerator), abs(denominator));
  if (magnitude === Infinity) return undefined;
  return canonicalNumber(numerator < 0n === denominator < 0n ? magnitude : -magnitude);
}

function nearestDouble(numerator: bigint, denominator: bigint): number {
  // The quotient is scaled by 2^shift to 53 bits, or to fewer where the result is subnormal.
  const scaled = (shift: number): [bigint, bigint] =>
    shift >= 0 ? [numerator << BigInt(shift), denominator] : [numerator, denominator << BigInt(-shift)];
  const guess = 53 - bitLength(numerator) + bitLength(denominator);
  const [a, b] = scaled(guess);
  const shift = Math.min(a / b >= 1n << 53n ? guess - 1 : guess, LEAST_EXPONENT);
  const [n, d] = scaled(shift);
  const floor = n / d;
  const twiceRest = 2n * (n - floor * d);
  const up = twiceRest > d || (twiceRest === d && floor % 2n === 1n);
  // Two factors, since 2^-shift alone may be out of range.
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
