import { Option } from 'commander';
import type { Datum, DatumMap, Row } from '../../protocol/index.js';
import { tableLines } from './table.js';
import { asCsv, asEdn, asJson } from './values.js';

export const FORMATS = ['table', 'json', 'jsonl', 'csv', 'edn'] as const;
export type Format = (typeof FORMATS)[number];

export interface Rows {
  readonly columns: readonly string[];
  readonly rows: readonly Row[];
}

export function formatOption(choices: readonly string[] = FORMATS): Option {
  return new Option('--format <format>', 'how to print').choices(choices).default(choices[0]);
}

/** Formats each row as an array. Only the table and CSV formats include the column names. */
export function rowLines({ columns, rows }: Rows, format: Format, isScreen: boolean): Iterable<string> {
  if (format === 'table') return tableLines(columns, rows);
  return format === 'csv' ? csvLines([[...columns], ...rows], isScreen) : listLines(rows, format);
}

/** Formats each row as a JSON object or an EDN map, with the column names as keys. */
export function recordLines({ columns, rows }: Rows, format: Format, isScreen: boolean): Iterable<string> {
  if (format === 'table' || format === 'csv') return rowLines({ columns, rows }, format, isScreen);
  const records = rows.map((row) => Object.fromEntries(columns.map((name, i) => [name, row[i]])));
  return listLines(format === 'edn' ? records.map(withKeywords) : records, format);
}

/** Formats a single record, without an enclosing list. The table format has one line for each field. */
export function fieldLines(record: DatumMap, format: Format, isScreen: boolean): Iterable<string> {
  switch (format) {
    case 'table':
      return [...tableLines(['', ''], Object.entries(record))].slice(2);
    case 'csv':
      return rowLines({ columns: Object.keys(record), rows: [Object.values(record)] }, format, isScreen);
    case 'edn':
      return [asEdn(withKeywords(record))];
    default:
      return [asJson(record)];
  }
}

export function* csvLines(rows: readonly Row[], isScreen: boolean): Iterable<string> {
  for (const row of rows) yield row.map((datum) => asCsv(datum, isScreen)).join(',');
}

/** Yields one line for each item, so that a large result never has to fit in one string. */
function* listLines(items: readonly Datum[], format: 'json' | 'jsonl' | 'edn'): Iterable<string> {
  const [write, separator] = format === 'edn' ? [asEdn, ''] : [asJson, ','];
  if (items.length === 0 && format !== 'jsonl') yield '[]';
  for (const [i, item] of items.entries()) {
    if (format === 'jsonl') yield write(item);
    else yield (i === 0 ? '[' : ' ') + write(item) + (i === items.length - 1 ? ']' : separator);
  }
}

/** Puts a colon before each key, so that the keys print as EDN keywords. */
export function withKeywords(record: DatumMap): DatumMap {
  return Object.fromEntries(Object.entries(record).map(([key, datum]) => [`:${key}`, datum]));
}
