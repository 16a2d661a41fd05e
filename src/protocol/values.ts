import { exhausted, invalid } from './errors.js';
import { abbreviate, plural, quote } from './text.js';

const KEYWORD = /^[^\s\p{C}()[\]{}",;:\\][^\s\p{C}()[\]{}",;\\]{0,1023}$/u;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

/** The most UTF-16 code units in a string, or bytes in a byte array. */
export const MAX_VALUE_LENGTH = 2 ** 24;

/** A name such as `:status/open`. A keyword never equals a string. */
export class Keyword {
  /** The keyword's text without its leading colon. */
  readonly name: string;

  constructor(text: string) {
    this.name = typeof text === 'string' && text.startsWith(':') ? text.slice(1) : text;
    if (typeof text !== 'string' || !KEYWORD.test(this.name)) {
      throw invalid(
        `${describe(text)} is not a keyword, which has 1 to 1,024 characters ` +
          'and no space, bracket, comma, semicolon, backslash or double quote',
      );
    }
    Object.freeze(this);
  }

  toString(): string {
    return `:${this.name}`;
  }
}

export class Uuid {
  /** The UUID in lower case, with hyphens. */
  readonly text: string;

  constructor(text: string) {
    if (typeof text !== 'string' || !UUID.test(text)) {
      throw invalid(`${describe(text)} is not a UUID, which has 8-4-4-4-12 hexadecimal digits`);
    }
    this.text = text.toLowerCase();
    Object.freeze(this);
  }

  toString(): string {
    return this.text;
  }
}

/** `keyword(':a/b')` and `keyword('a/b')` are the same. */
export const keyword = (text: string): Keyword => new Keyword(text);
export const uuid = (text: string): Uuid => new Uuid(text);

export type Numeric = number | bigint;
export type Entity = Numeric | string | Keyword | Uuid;
/** What a fact can hold. */
export type Value = Entity | boolean | Date | Uint8Array;
/** What a query can compute: a value, a list, or the map that `pull` gives. */
export type Datum = Value | Datum[] | DatumMap;
export interface DatumMap {
  [key: string]: Datum;
}

const EXACT = 2 ** 53;
const INT64 = 2 ** 63;

export function isNumeric(datum: unknown): datum is Numeric {
  return typeof datum === 'number' || typeof datum === 'bigint';
}

export function fitsInt64(n: Numeric): boolean {
  return n >= -INT64 && n < INT64;
}

/** Whether a canonical datum is a 64-bit integer. Whole doubles beyond that range are not. */
export function isInteger(datum: Datum): datum is Numeric {
  return typeof datum === 'bigint' || (Number.isInteger(datum) && Math.abs(datum as number) <= EXACT);
}

/**
 * Gives equal numbers one representation. A 64-bit integer beyond ±2^53 becomes a bigint, anything else a number, and -0
 * becomes 0. Requires a finite number, or a bigint that fits 64 bits.
 */
export function canonicalNumber(n: Numeric): Numeric {
  if (n >= -EXACT && n <= EXACT) return Number(n) + 0;
  return fitsInt64(n) ? BigInt(n) : n;
}

/** Checks a caller's value. The result is canonical, and a copy if the caller could still change it. */
export function toValue(input: unknown): Value {
  switch (typeof input) {
    case 'number':
      if (!Number.isFinite(input)) throw invalid(`${input} is not a value: numbers must be finite`);
      return canonicalNumber(input);
    case 'bigint':
      if (!fitsInt64(input)) throw invalid(`the integer ${describe(input)} does not fit 64 bits`);
      return canonicalNumber(input);
    case 'string':
      checkLength(input.length);
      if (!input.isWellFormed()) throw invalid(`the string ${describe(input)} has a lone surrogate`);
      return input;
    case 'boolean':
      return input;
    default:
      return toObjectValue(input);
  }
}

function toObjectValue(input: unknown): Value {
  if (input instanceof Keyword || input instanceof Uuid) return input;
  if (input instanceof Date) {
    if (Number.isNaN(input.getTime())) throw invalid('an invalid Date is not a value');
    return new Date(input.getTime());
  }
  if (input instanceof Uint8Array) {
    checkLength(input.length);
    return new Uint8Array(input);
  }
  if (looksLikeLookupRef(input)) throw invalid(`an array is not a value; ${NO_LOOKUP_REFS}`);
  throw invalid(
    `${describe(input)} is not a value: use a number, string, boolean, keyword, Date, UUID or Uint8Array`,
  );
}

export const NO_LOOKUP_REFS =
  'there are no lookup refs, so use the id of the entity, or find it with a pattern';

/** Whether an input has the form with which Datomic names an entity by a unique attribute and its value. */
export function looksLikeLookupRef(input: unknown): boolean {
  if (!Array.isArray(input) || input.length !== 2) return false;
  const isAttribute = (item: unknown): boolean =>
    item instanceof Keyword || (typeof item === 'string' && item.startsWith(':'));
  return isAttribute(input[0]) && !isAttribute(input[1]);
}

export function checkLength(length: number): void {
  if (length <= MAX_VALUE_LENGTH) return;
  throw exhausted(`a value is longer than the limit of ${plural(MAX_VALUE_LENGTH, 'character')} or bytes`);
}

export function isEntity(datum: Datum): datum is Entity {
  return typeof datum === 'string' || isInteger(datum) || datum instanceof Keyword || datum instanceof Uuid;
}

export function toEntity(input: unknown): Entity {
  const value = input === null || input === undefined ? undefined : toValue(input);
  if (value !== undefined && isEntity(value)) return value;
  throw invalid(`${describe(input)} is not an entity: use an integer, string, keyword or UUID`);
}

/** Checks an attribute's name, given as `':user/name'` or as a keyword. */
export function toAttribute(input: unknown): string {
  const name = input instanceof Keyword ? input.toString() : input;
  if (typeof name !== 'string' || !name.startsWith(':') || !KEYWORD.test(name.slice(1))) {
    throw invalid(`${describe(input)} is not an attribute: write a keyword such as ":user/name"`);
  }
  if (name === ':db/id') throw invalid(':db/id names the entity and cannot be an attribute');
  return name;
}

export function isPlainObject(input: unknown): input is Record<string, unknown> {
  if (typeof input !== 'object' || input === null) return false;
  const prototype: unknown = Object.getPrototypeOf(input);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Prints a datum as EDN. Two canonical data are equal exactly if they print the same text. */
export function toEdn(datum: Datum): string {
  if (typeof datum === 'string') return quote(datum);
  if (typeof datum !== 'object' || datum instanceof Keyword) return datum.toString();
  if (datum instanceof Uuid) return `#uuid "${datum.text}"`;
  if (datum instanceof Date) return `#inst "${datum.toISOString()}"`;
  if (datum instanceof Uint8Array) return `#bytes "${Buffer.from(datum).toString('base64')}"`;
  const parts: string[] = [];
  if (Array.isArray(datum)) for (const item of datum) parts.push(toEdn(item));
  else
    for (const key in datum)
      parts.push(KEYWORD.test(key.replace(/^:/, '')) ? key : quote(key), toEdn(datum[key]));
  return Array.isArray(datum) ? `[${parts.join(' ')}]` : `{${parts.join(' ')}}`;
}

/** Describes any input for an error message, in a short text without control characters. */
export function describe(input: unknown): string {
  if (typeof input === 'string') return quote(abbreviate(input));
  if (typeof input === 'function' || typeof input === 'symbol') return `a ${typeof input}`;
  if (typeof input !== 'object' || input === null) return abbreviate(String(input));
  if (input instanceof Keyword || input instanceof Uuid) return abbreviate(toEdn(input));
  if (input instanceof Date) return Number.isNaN(input.getTime()) ? 'an invalid Date' : toEdn(input);
  if (input instanceof Uint8Array) return 'a byte array';
  return Array.isArray(input) ? 'an array' : 'an object';
}

/** How deeply lists and maps may nest. Deeper data would overflow the stack of a recursive function. */
const MAX_DEPTH = 2048;

/** Roughly the bytes that a datum takes, in memory or on the wire. Throws if the datum nests too deeply. */
export function weigh(datum: Datum, depth = 0): number {
  if (typeof datum === 'string' || datum instanceof Uint8Array) return 8 + datum.length;
  if (typeof datum !== 'object' || datum instanceof Date) return 8;
  if (datum instanceof Keyword) return 8 + datum.name.length;
  if (datum instanceof Uuid) return 44;
  checkDepth(depth);
  let bytes = 32;
  for (const item of itemsOf(datum)) bytes += weigh(item, depth + 1);
  return bytes;
}

export function checkDepth(depth: number): void {
  if (depth > MAX_DEPTH)
    throw exhausted(`a result nests deeper than the limit of ${plural(MAX_DEPTH, 'level')}`);
}

/** A list's items, or a map's keys and values alternately. */
export function itemsOf(datum: Datum[] | DatumMap): Datum[] {
  return Array.isArray(datum) ? datum : Object.entries(datum).flat(1);
}
