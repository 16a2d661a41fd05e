import { type Datum, type DatumMap, itemsOf, type Keyword, type Uuid } from '../protocol/index.js';
import { Kind, kindOf } from './order.js';

export function scramble(a: number): number {
  const x = Math.imul(a ^ (a >>> 16), 0x7feb352d);
  const y = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return y ^ (y >>> 16);
}

/** Mixes one more integer into a key's fingerprint (`print`). The fingerprint of one integer is that integer. */
export function fold(print: number, next: number): number {
  const x = Math.imul(print, 0x9e3779b1);
  return (Math.imul(x ^ (x >>> 15), 0x85ebca6b) + next) | 0;
}

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

function hashNumber(kind: Kind, n: number): number {
  double[0] = n;
  return fold(fold(kind, halves[0]), halves[1]);
}

export function hashText(kind: Kind, text: string): number {
  let hash: number = kind;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash ^ text.length;
}

export function hashDatum(datum: Datum): number {
  const kind = kindOf(datum);
  switch (kind) {
    case Kind.number:
    case Kind.boolean:
    case Kind.instant:
      return typeof datum === 'bigint' ? hashText(kind, datum.toString()) : hashNumber(kind, Number(datum));
    case Kind.string:
      return hashText(kind, datum as string);
    case Kind.keyword:
      return hashText(kind, (datum as Keyword).name);
    case Kind.uuid:
      return hashText(kind, (datum as Uuid).text);
    case Kind.bytes:
      return (datum as Uint8Array).reduce((hash, byte) => fold(hash, byte + 1), kind);
    case Kind.list:
    case Kind.map: {
      let hash: number = kind;
      for (const item of itemsOf(datum as Datum[] | DatumMap)) hash = fold(hash, hashDatum(item));
      return hash;
    }
  }
}
