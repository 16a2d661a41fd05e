// Parses numbers with a decimal point or comma, grouped digits, currency signs or accounting notation.
import { canonicalNumber, fitsInt64, type Numeric } from '../../protocol/index.js';

export type DecimalMark = '.' | ',';

const SHORT_INTEGER = /^(?:0|-?[1-9]\d{0,14})$/;
/** Matches codes that only look like numbers: digits with leading zeros, telephone numbers and IP addresses. */
const CODE = /^[-+\u2212]?0\d|^\+[\d ]{7,}$|^(?:(?:1?\d?\d|2[0-5]\d)\.){3}[12]\d\d$/;
/** Accountants write -12.50 as (12.50) or 12.50-. */
const ACCOUNTED = /^\((.{0,30}\d[.,]\d+)\)$|^(.{0,30}\d[.,]\d+)-$/;
const CURRENCY = /\s?\p{Sc}\s?/u;
/** This many significant digits distinguish any two doubles. */
const DOUBLE_DIGITS = 17;
const MAX_LENGTH = 100;

/** Digits are grouped in threes (1,234,567), or in the Indian way (12,34,567). */
const spelling = (mark: string, separator: string): RegExp =>
  new RegExp(
    String.raw`^([-+\u2212]?)(\d*|[1-9]\d{0,2}(?:[${separator}'\u2019 \u00a0\u202f\u2009]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})` +
      String.raw`(?:[${mark}](\d+))?([eE][-+]?\d+)?$`,
  );
const SPELLINGS = { '.': spelling('.', ','), ',': spelling(',', '.') };

/**
 * Returns undefined if the text is not a number, or if converting it would lose a leading zero, a digit or a currency
 * sign. Such a loss is `allowed` in a column that the user declared numeric with `--type`.
 */
export function readNumber(text: string, mark: DecimalMark, allowed?: 'loss'): Numeric | undefined {
  if (SHORT_INTEGER.test(text)) return Number(text);
  if (text.length > MAX_LENGTH || (!allowed && CODE.test(text))) return undefined;
  const plain = allowed
    ? text
        .normalize('NFKC')
        .replace(CURRENCY, '')
        .replace(/^\((.+)\)$/, '-$1')
    : text;
  const [, sign, grouped, fraction = '', exponent = ''] =
    SPELLINGS[mark].exec(plain.replace(ACCOUNTED, '-$1$2')) ?? [];
  if (grouped === undefined || grouped + fraction === '' || grouped.includes(mark)) return undefined;
  const whole = grouped.replace(/\D/g, '');

  const digits = (sign === '' || sign === '+' ? '' : '-') + (whole || '0');
  if (exponent === '' && !/[1-9]/.test(fraction)) {
    if (fitsInt64(BigInt(digits))) return canonicalNumber(BigInt(digits));
    if (!allowed) return undefined;
  }
  const number = Number(`${digits}.${fraction}${exponent}`);
  if (!Number.isFinite(number)) return undefined;
  return allowed || keeps(number, whole + fraction) ? canonicalNumber(number) : undefined;
}

/** Whether the double preserves `digits`. Surplus digits from printing a double in full do not count as lost. */
function keeps(number: number, digits: string): boolean {
  if (number === 0) return !/[1-9]/.test(digits);
  if (digits.length <= DOUBLE_DIGITS) return true;

  const significant = digits.replace(/^0+|0+$/g, '');
  const printed = number.toExponential(significant.length - 1).replace(/e.*|\D/g, '');
  return significant.length <= DOUBLE_DIGITS || printed === significant;
}
