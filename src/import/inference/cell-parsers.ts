// A cell parser converts the text of a cell to one type, in one notation. Type inference chooses among the parsers.
import { type Entity, isInteger, keyword, uuid, type Uuid, type Value } from '../../protocol/index.js';
import { DATE_ORDERS, type DateOrder, readDate, readIsoDate } from './dates.js';
import { type DecimalMark, readNumber } from './numbers.js';
import type { Format } from '../rows.js';

export const COLUMN_TYPES = [
  'string',
  'number',
  'integer',
  'boolean',
  'instant',
  'uuid',
  'keyword',
  'ref',
  'skip',
] as const;
export type ColumnType = (typeof COLUMN_TYPES)[number];

export interface ParserOptions {
  readonly decimal?: DecimalMark;
  readonly dates?: DateOrder;
}

export interface CellParser {
  readonly type: ColumnType;
  /** The flag, such as `--dates dmy`, that selects this parser among the parsers of its type. */
  readonly option?: string;
  /** Returns undefined if the parser rejects the text. */
  read(text: string): Value | undefined;
}

export const DECIMAL_POINT = '--decimal point';

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
/** Data frame libraries write the integer 7 as 7.0 in a column that has missing values. */
const INTEGER = /^(0|-?[1-9]\d{0,18})(\.0)?$/;

const UUIDS: CellParser = { type: 'uuid', read: readUuid };

/** The candidate parsers for a column without `--type`. The more native types a format has, the fewer it needs. */
export function inferredParsers(format: Format, options: ParserOptions): CellParser[] {
  if (format === 'edn') return [];
  if (format === 'json' || format === 'jsonl')
    return [UUIDS, ...(options.dates ? dates(options) : [{ type: 'instant', read: readIsoDate } as const])];
  return [...numbers(options), booleans(/^true$/i, /^false$/i), UUIDS, ...dates(options)];
}

export function declaredParsers(type: ColumnType, options: ParserOptions): CellParser[] {
  switch (type) {
    case 'number':
      return numbers(options, 'loss');
    case 'integer':
      return numbers(options, 'loss').map((parser) => ({
        type,
        option: parser.option,
        read: (text) => [parser.read(text)].find((value) => value !== undefined && isInteger(value)),
      }));
    case 'boolean':
      return [booleans(/^(true|t|yes|y|on|1)$/i, /^(false|f|no|n|off|0)$/i)];
    case 'instant':
      return dates(options);
    case 'uuid':
      return [UUIDS];
    case 'keyword':
      return [{ type, read: keyword }];
    case 'ref':
      return [{ type, read: readEntity }];
    case 'string':
    case 'skip':
      return [];
  }
}

/** An id's type depends only on its own text, not on its column, so that it names the same entity in every file. */
export function readEntity(text: string): Entity {
  return (INTEGER.test(text) ? readNumber(text, '.') : readUuid(text)) ?? text;
}

export function readUuid(text: string): Uuid | undefined {
  return UUID.test(text) ? uuid(text) : undefined;
}

function numbers({ decimal }: ParserOptions, allowed?: 'loss'): CellParser[] {
  return (decimal ? [decimal] : (['.', ','] as const)).map((mark) => ({
    type: 'number',
    option: mark === '.' ? DECIMAL_POINT : '--decimal comma',
    read: (text) => readNumber(text, mark, allowed),
  }));
}

function dates({ dates: given }: ParserOptions): CellParser[] {
  return (given ? [given] : DATE_ORDERS).map((order) => ({
    type: 'instant',
    option: `--dates ${order}`,
    read: (text) => readDate(text, order, given),
  }));
}

function booleans(yes: RegExp, no: RegExp): CellParser {
  return { type: 'boolean', read: (text) => (yes.test(text) ? true : no.test(text) ? false : undefined) };
}
