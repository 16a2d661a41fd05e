// The ways in which the text of a cell can be a value.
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

export interface Reading {
  readonly type: ColumnType;
  /** The option that picks it among the readings of its type. */
  readonly option?: string;
  /** Undefined if the text does not fit. */
  read(text: string): Value | undefined;
}

export const DECIMAL_POINT = '--decimal point';

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
/** A data frame writes 7 as 7.0 in a column that has a gap. */
const INTEGER = /^(0|-?[1-9]\d{0,18})(\.0)?$/;

const UUIDS: Reading = { type: 'uuid', read: readUuid };

/** What a column may turn out to be. The more types a format has of its own, the less its strings can mean. */
export function inferredReadings(format: Format, options: ParserOptions): Reading[] {
  if (format === 'edn') return [];
  if (format === 'json' || format === 'jsonl')
    return [UUIDS, ...(options.dates ? dates(options) : [{ type: 'instant', read: readIsoDate } as const])];
  return [...numbers(options), booleans(/^true$/i, /^false$/i), UUIDS, ...dates(options)];
}

export function declaredReadings(type: ColumnType, options: ParserOptions): Reading[] {
  switch (type) {
    case 'number':
      return numbers(options, 'loss');
    case 'integer':
      return numbers(options, 'loss').map((reading) => ({
        type,
        option: reading.option,
        read: (text) => [reading.read(text)].find((value) => value !== undefined && isInteger(value)),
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

/** An id is read by itself and not by its column. Only so is it the same entity in every file that names it. */
export function readEntity(text: string): Entity {
  return (INTEGER.test(text) ? readNumber(text, '.') : readUuid(text)) ?? text;
}

export function readUuid(text: string): Uuid | undefined {
  return UUID.test(text) ? uuid(text) : undefined;
}

function numbers({ decimal }: ParserOptions, allowed?: 'loss'): Reading[] {
  return (decimal ? [decimal] : (['.', ','] as const)).map((mark) => ({
    type: 'number',
    option: mark === '.' ? DECIMAL_POINT : '--decimal comma',
    read: (text) => readNumber(text, mark, allowed),
  }));
}

function dates({ dates: given }: ParserOptions): Reading[] {
  return (given ? [given] : DATE_ORDERS).map((order) => ({
    type: 'instant',
    option: `--dates ${order}`,
    read: (text) => readDate(text, order, given),
  }));
}

function booleans(yes: RegExp, no: RegExp): Reading {
  return { type: 'boolean', read: (text) => (yes.test(text) ? true : no.test(text) ? false : undefined) };
}
