import { type Datum, type DatumMap, itemsOf, Keyword, type Numeric, Uuid } from '../protocol/index.js';

/** The types of data, in the order in which they sort. */
export const Kind = {
  number: 0,
  string: 1,
  boolean: 2,
  keyword: 3,
  instant: 4,
  uuid: 5,
  bytes: 6,
  list: 7,
  map: 8,
} as const;

export type Kind = (typeof Kind)[keyof typeof Kind];

export function kindOf(datum: Datum): Kind {
  if (typeof datum === 'string') return Kind.string;
  if (typeof datum === 'boolean') return Kind.boolean;
  if (typeof datum !== 'object') return Kind.number;
  if (datum instanceof Keyword) return Kind.keyword;
  if (datum instanceof Date) return Kind.instant;
  if (datum instanceof Uuid) return Kind.uuid;
  if (datum instanceof Uint8Array) return Kind.bytes;
  return Array.isArray(datum) ? Kind.list : Kind.map;
}

/** The total order of all data: by type, then by value. */
export function compare(a: Datum, b: Datum): number {
  const kind = kindOf(a);
  const other = kindOf(b);
  if (kind !== other) return kind - other;
  switch (kind) {
    case Kind.number:
      return (a as Numeric) < (b as Numeric) ? -1 : (a as Numeric) > (b as Numeric) ? 1 : 0;
    case Kind.string:
      return compareText(a as string, b as string);
    case Kind.boolean:
    case Kind.instant:
      return Number(a) - Number(b);
    case Kind.keyword:
      return compareText((a as Keyword).name, (b as Keyword).name);
    case Kind.uuid:
      return compareText((a as Uuid).text, (b as Uuid).text);
    case Kind.bytes:
      return Buffer.compare(a as Uint8Array, b as Uint8Array);
    case Kind.list:
    case Kind.map:
      return compareLists(itemsOf(a as Datum[] | DatumMap), itemsOf(b as Datum[] | DatumMap));
  }
}

/** Compares text by code point. JavaScript's `<` compares UTF-16 units, which puts U+10000 before U+E000. */
export function compareText(a: string, b: string): number {
  if (a === b) return 0;
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return a.codePointAt(i)! - b.codePointAt(i)!;
  }
  return a.length - b.length;
}

function compareLists(a: readonly Datum[], b: readonly Datum[]): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    const order = compare(a[i], b[i]);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}
