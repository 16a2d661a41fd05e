// The later passes over a file, which convert its valid rows to operations.
import { createHash } from 'node:crypto';
import { toEdn } from '../../protocol/index.js';
import { attempt, type Change, type Mapping } from './row-mapping.js';
import type { Row, Rows } from '../rows.js';

const FINGERPRINT_DIGITS = 12;

export interface ConvertedRow extends Pick<Row, 'line' | 'length'> {
  readonly ops: readonly Change[];
  readonly time?: number;
}

export type ConvertedRows = AsyncIterable<readonly ConvertedRow[]>;

/** A row without an id gets the id `series` followed by the row's number. */
export async function* convert(groups: Rows, mapping: Mapping, series = ''): ConvertedRows {
  let number = 0;
  for await (const rows of groups) {
    const converted: ConvertedRow[] = [];
    for (const row of rows) {
      const ops = attempt(row, (valid) => mapping.convert(valid, series + (number + 1)));
      if ('fault' in ops || 'fault' in row) continue;
      converted.push({ line: row.line, length: row.length, ops, time: 'time' in row ? row.time : undefined });
      number++;
    }
    yield converted;
  }
}

/** Hashes the facts, not the file's bytes, so that the same data gives the same ids in any format or encoding. */
export async function fingerprint(groups: ConvertedRows): Promise<string> {
  const hash = createHash('sha256');
  for await (const rows of groups)
    hash.update(rows.map(({ ops, time }) => `${time ?? ''}${ops.map(factText).sort().join('')}\n`).join(''));
  return hash.digest('hex').slice(0, FINGERPRINT_DIGITS);
}

function factText([, , attribute, value]: Change): string {
  if (value === undefined) return '';
  return `${attribute} ${typeof value === 'string' ? `${value.length}"${value}` : toEdn(value)} `;
}
