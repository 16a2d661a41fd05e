// The later readings of a file, which turn its good rows into operations.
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

/** A row without an id is named by `series` and its number. */
export async function* convert(groups: Rows, mapping: Mapping, series = ''): ConvertedRows {
  let number = 0;
  for await (const rows of groups) {
    const converted: ConvertedRow[] = [];
    for (const row of rows) {
      const ops = attempt(row, (sound) => mapping.convert(sound, series + (number + 1)));
      if ('fault' in ops || 'fault' in row) continue;
      converted.push({ line: row.line, length: row.length, ops, time: 'time' in row ? row.time : undefined });
      number++;
    }
    yield converted;
  }
}

/** It is of the facts and not of the bytes, so that a file gives the same entities however it was saved. */
export async function fingerprint(groups: ConvertedRows): Promise<string> {
  const hash = createHash('sha256');
  for await (const rows of groups)
    hash.update(rows.map(({ ops, time }) => `${time ?? ''}${ops.map(spell).sort().join('')}\n`).join(''));
  return hash.digest('hex').slice(0, FINGERPRINT_DIGITS);
}

function spell([, , attribute, value]: Change): string {
  if (value === undefined) return '';
  return `${attribute} ${typeof value === 'string' ? `${value.length}"${value}` : toEdn(value)} `;
}
