// Arithmetic on canonical numbers. Integers are exact through 64 bits, and anything else is a double.
import { canonicalNumber, fitsInt64, isInteger, type Numeric } from '../../protocol/index.js';
import { exactly } from '../../rings/index.js';

/** The result of a function for inputs on which it is not defined. */
export class Undefined {
  readonly cause: string;

  constructor(cause: string) {
    this.cause = cause;
  }

  warningFor(name: string): string {
    return `${name} gave no row for some inputs: ${this.cause}`;
  }
}

export const WRONG_TYPE = new Undefined('an argument has the wrong type');
const TOO_LARGE = new Undefined('the result is not a finite number');
export const OUT_OF_RANGE = new Undefined('an index is out of range');
const OVERFLOW = new Undefined('the result overflows 64 bits');
const BY_ZERO = new Undefined('division by zero');

export type Binary = (a: Numeric, b: Numeric) => Numeric | Undefined;

export function fromDouble(n: number): Numeric | Undefined {
  return Number.isFinite(n) ? canonicalNumber(n) : TOO_LARGE;
}

function fromInteger(n: bigint): Numeric | Undefined {
  return fitsInt64(n) ? canonicalNumber(n) : OVERFLOW;
}

/** An operation whose result on doubles is exact whenever the inputs and the result are safe integers. */
function binary(
  onDoubles: (a: number, b: number) => number,
  onIntegers: (a: bigint, b: bigint) => bigint,
): Binary {
  return (a, b) => {
    const result = onDoubles(Number(a), Number(b));
    if (!isInteger(a) || !isInteger(b)) return fromDouble(result);
    if (typeof a === 'number' && typeof b === 'number' && Number.isSafeInteger(result)) return result + 0;
    return fromInteger(onIntegers(BigInt(a), BigInt(b)));
  };
}

function dividing(operation: Binary): Binary {
  return (a, b) => (b === 0 ? BY_ZERO : operation(a, b));
}

export const add = binary(
  (a, b) => a + b,
  (a, b) => a + b,
);

export const subtract = binary(
  (a, b) => a - b,
  (a, b) => a - b,
);

export const multiply = binary(
  (a, b) => a * b,
  (a, b) => a * b,
);

/** Division never truncates: 7 and 7.0 are the same value, so integers cannot divide differently from doubles. */
export const divide = dividing((a, b) => {
  const big = typeof a === 'bigint' || typeof b === 'bigint';
  if (!big || !isInteger(a) || !isInteger(b)) return fromDouble(Number(a) / Number(b));
  return b === -1 ? subtract(0, a) : (exactly.quotient(BigInt(a), BigInt(b)) ?? TOO_LARGE);
});

export const quot = dividing(
  binary(
    (a, b) => Math.trunc(a / b),
    (a, b) => a / b,
  ),
);

export const rem = dividing(
  binary(
    (a, b) => a % b,
    (a, b) => a % b,
  ),
);

/** The remainder that has the sign of the divisor. */
export const mod: Binary = (a, b) => {
  const rest = rem(a, b);
  return rest instanceof Undefined || rest === 0 || rest < 0 === b < 0 ? rest : add(rest, b);
};

export const pow: Binary = (base, exponent) => {
  if (!isInteger(base) || !isInteger(exponent) || exponent < 0)
    return fromDouble(Number(base) ** Number(exponent));
  if (exponent < 64) return fromInteger(BigInt(base) ** BigInt(exponent));
  if (base === -1) return BigInt(exponent) % 2n === 0n ? 1 : -1;
  return base === 0 || base === 1 ? base : OVERFLOW;
};
