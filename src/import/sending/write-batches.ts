// Groups rows that are in the order of time into writes, and writes into stretches that are sent without waiting.
import { hash } from 'node:crypto';
import { toEdn } from '../../protocol/index.js';
import type { ConvertedRows } from '../mapping/convert.js';
import { BATCH_CHARACTERS, BATCH_OPERATIONS, type Place } from './load.js';
import type { Change } from '../mapping/row-mapping.js';

/** A report lists no more refusals than this. */
const STRETCH_WRITES = 1000;

export interface Write {
  readonly time: number;
  /** How many writes of its time come before it. */
  readonly part: number;
  readonly ops: Change[];
  readonly places: Place[];
}

/** A stretch has at most one write of each time, so sending one again cannot change the order within a time. */
export async function* stretches(groups: ConvertedRows): AsyncGenerator<Write[]> {
  let [stretch, inStretch, inWrite] = [[] as Write[], 0, 0];
  let write: Write | undefined;
  for await (const rows of groups) {
    for (const { time = 0, line, length, ops } of rows) {
      if (write?.time !== time || inWrite >= 1) {
        if (inStretch >= 1 || stretch.length === STRETCH_WRITES) {
          yield stretch;
          [stretch, inStretch] = [[], 0];
        }
        write = { time, part: write?.time === time ? write.part + 1 : 0, ops: [], places: [] };
        stretch.push(write);
        inWrite = 0;
      }
      for (const op of ops) write.ops.push(op);
      write.places.push({ line, operations: ops.length });
      // The row's share of a full batch.
      const share = Math.max((ops.length || 1) / BATCH_OPERATIONS, length / BATCH_CHARACTERS);
      inWrite += share;
      inStretch += share;
    }
  }
  if (stretch.length > 0) yield stretch;
}

/** The same in every import of the same rows, so that the database takes them once. */
export function idOf({ time, part, ops }: Write): string {
  const text = ops.map(
    ([, entity, attribute, value]) =>
      `${toEdn(entity)} ${attribute} ${value === undefined ? '' : toEdn(value)}`,
  );
  return `${time}/${part}/${hash('sha256', text.join('\n'), 'base64url').slice(0, 22)}`;
}
