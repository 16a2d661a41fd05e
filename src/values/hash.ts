import { type Datum, type DatumMap, itemsOf, type Keyword, type Uuid } from '../protocol/index.js';
import { Kind, kindOf } from './order.js';

/** Hashes one integer. It is a bijection, so equal hashes mean equal integers. */
export function hashOne(a: number): number {
  const x = Math.imul(a ^ (a >>> 16), 0x7feb352d);
  const y = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return y ^ (y >>> 16);
}

/** Folds one more integer into a hash. */
export function hashNext(hash: number, b: number): number {
  const x = Math.imul(hash ^ b, 0x9e3779b1);
  return x ^ (x >>> 15);
}

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

function hashNumber(kind: Kind, n: number): number {
  double[0] = n;
  return hashOne(hashNext(hashOne(halves[0] + kind), halves[1]));
}

export function hashText(kind: Kind, text: string): number {
  let hash: number = kind;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hashOne(hash ^ text.length);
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
      return hashOne((datum as Uint8Array).reduce((hash, byte) => hashNext(hash, byte + 1), kind));
    case Kind.list:
    case Kind.map: {
      let hash: number = kind;
      for (const item of itemsOf(datum as Datum[] | DatumMap))
        hash = hashNext(hashOne(hash), hashDatum(item));
      return hash;
    }
  }
}
