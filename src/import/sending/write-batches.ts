// Groups time-ordered rows into writes, and writes into batches. The writes of one batch are sent concurrently.
import { hash } from 'node:crypto';
import { toEdn } from '../../protocol/index.js';
import type { ConvertedRows } from '../mapping/convert.js';
import { BATCH_CHARACTERS, BATCH_OPERATIONS, type RowSpan } from './load.js';
import type { Change } from '../mapping/row-mapping.js';

/** A writer's report lists at most this many refusals, so a batch has at most this many writes. */
const BATCH_WRITES = 1000;

/** Rows of one time, which the database commits or refuses together. */
export interface Write {
  readonly time: number;
  /** The number of earlier writes with the same time. */
  readonly part: number;
  readonly ops: Change[];
  readonly spans: RowSpan[];
}

/** A batch has at most one write for each time, so resending a write cannot reorder the writes of one time. */
export async function* writeBatches(groups: ConvertedRows): AsyncGenerator<Write[]> {
  let [batch, inBatch, inWrite] = [[] as Write[], 0, 0];
  let write: Write | undefined;
  for await (const rows of groups) {
    for (const { time = 0, line, length, ops } of rows) {
      if (write?.time !== time || inWrite >= 1) {
        if (inBatch >= 1 || batch.length === BATCH_WRITES) {
          yield batch;
          [batch, inBatch] = [[], 0];
        }
        write = { time, part: write?.time === time ? write.part + 1 : 0, ops: [], spans: [] };
        batch.push(write);
        inWrite = 0;
      }
      for (const op of ops) write.ops.push(op);
      write.spans.push({ line, operations: ops.length });
      // The row's size as a fraction of the limits on one transaction.
      const share = Math.max((ops.length || 1) / BATCH_OPERATIONS, length / BATCH_CHARACTERS);
      inWrite += share;
      inBatch += share;
    }
  }
  if (batch.length > 0) yield batch;
}

/** A write's id depends only on its rows, so the database recognises the write when a file is imported again. */
export function idOf({ time, part, ops }: Write): string {
  const text = ops.map(
    ([, entity, attribute, value]) =>
      `${toEdn(entity)} ${attribute} ${value === undefined ? '' : toEdn(value)}`,
  );
  return `${time}/${part}/${hash('sha256', text.join('\n'), 'base64url').slice(0, 22)}`;
}
