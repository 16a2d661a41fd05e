// The plain encoding, in which each value is a `Value` message.
import { invalid } from '../errors.js';
import { canonicalNumber, type Datum, isInteger, Keyword, Uuid } from '../values.js';
import type { ValueMessage } from './messages.js';

/** Requires a canonical datum. */
export function encodeValue(datum: Datum): ValueMessage {
  if (typeof datum === 'string') return { stringValue: datum };
  if (typeof datum === 'boolean') return { boolValue: datum };
  if (typeof datum !== 'object')
    return isInteger(datum) ? { integerValue: String(datum) } : { doubleValue: datum };
  if (datum instanceof Keyword) return { keywordValue: datum.toString() };
  if (datum instanceof Date) return { instantValue: String(datum.getTime()) };
  if (datum instanceof Uuid) return { uuidValue: datum.text };
  if (datum instanceof Uint8Array) return { bytesValue: datum };
  if (Array.isArray(datum)) return { listValue: { values: datum.map(encodeValue) } };
  return { mapValue: { entries: mapValues(datum, encodeValue) } };
}

/** The result still needs checking, since it is whatever the peer sent. */
export function decodeValue(message: ValueMessage | null): Datum {
  if (message?.stringValue !== undefined) return message.stringValue;
  if (message?.integerValue !== undefined) return decodeInteger(message.integerValue);
  if (message?.doubleValue !== undefined) return message.doubleValue;
  if (message?.boolValue !== undefined) return message.boolValue;
  if (message?.keywordValue !== undefined) return new Keyword(message.keywordValue);
  if (message?.instantValue !== undefined) return new Date(Number(message.instantValue));
  if (message?.uuidValue !== undefined) return new Uuid(message.uuidValue);
  if (message?.bytesValue !== undefined) return new Uint8Array(message.bytesValue);
  if (message?.listValue) return message.listValue.values.map(decodeValue);
  if (message?.mapValue) return mapValues(message.mapValue.entries, decodeValue);
  throw invalid('a value is missing, or has none of its fields set');
}

export function decodeInteger(digits: string): Datum {
  return digits.length < 16 ? Number(digits) : canonicalNumber(BigInt(digits));
}

export function mapValues<Source extends object, B>(
  record: Source,
  convert: (value: Required<Source>[keyof Source]) => B,
): { -readonly [Key in keyof Source]: B } {
  const entries = Object.entries(record) as [string, Required<Source>[keyof Source]][];
  return Object.fromEntries(entries.map(([key, value]) => [key, convert(value)])) as Record<keyof Source, B>;
}
