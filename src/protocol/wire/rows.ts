import type { QueryResult, Row, Update } from '../api.js';
import { type Datum, weigh } from '../values.js';
import { chunksOf } from './chunks.js';
import type { ChangeFields, PackedRows, QueryResponse, RowMessage, SubscribeResponse } from './messages.js';
import { Packer, Unpacker } from './packed.js';
import { encodeValue } from './plain.js';
import { CHUNK_BYTES } from './service.js';

interface Encoded {
  readonly plain: RowMessage[];
  readonly packed: PackedRows | null;
}

/** Each chunk is encoded only when it is asked for, so no encoded messages pile up for a slow reader. */
export function* encodeResult(
  { tx, columns, rows, warnings, frontier }: QueryResult,
  pack: boolean,
): Iterable<QueryResponse> {
  for (const { runs, more } of chunksOfLists([rows])) {
    const { plain, packed } = encodeRows(runs[0], pack);
    yield {
      tx: String(tx),
      columns,
      rows: plain,
      packedRows: packed,
      warnings: more ? [] : warnings,
      more,
      frontier: frontier?.toString(),
    };
  }
}

/** Encodes an update's rows in chunks. The rows are the same for all subscribers, unlike the fields of `headerOf`. */
export function* encodeChange(
  update: Pick<Update, 'added' | 'removed'>,
  pack: boolean,
): Iterable<{ rows: ChangeFields; more: boolean }> {
  for (const { runs, more } of chunksOfLists([update.removed, update.added])) {
    const [removed, added] = runs.map((run) => encodeRows(run, pack));
    yield {
      rows: {
        added: added.plain,
        removed: removed.plain,
        packedAdded: added.packed,
        packedRemoved: removed.packed,
      },
      more,
    };
  }
}

/** The fields of an update's chunk other than its rows. */
export function headerOf(
  { tx, cursor, snapshot, warnings, frontier, factors = [] }: Update,
  more: boolean,
): Partial<SubscribeResponse> {
  return {
    tx: String(tx),
    cursor,
    snapshot,
    factors: factors.map((columns) => ({ columns })),
    warnings: more ? [] : warnings,
    more,
    frontier: frontier?.toString(),
  };
}

/** Appends packed rows to a list. */
export function decodeRows(packed: PackedRows | null, rows: Row[]): void {
  if (!packed) return;
  const { columns } = packed;
  const unpacker = new Unpacker(packed.dictionary);
  for (let i = 0, width = columns.length; i < columns[0].cells.length; i++) {
    while (columns[width - 1].cells.length === i) width--;
    const row = new Array<Datum>(width);
    for (let column = 0; column < width; column++) row[column] = unpacker.datum(columns[column].cells[i]);
    rows.push(row);
  }
}

/**
 * Splits lists of rows into one or more chunks. A chunk has a run, perhaps empty, of each list, so short lists share
 * one.
 */
function* chunksOfLists(lists: readonly Row[][]): Iterable<{ runs: Row[][]; more: boolean }> {
  let chunk = { runs: lists.map((): Row[] => []), bytes: 0 };
  for (const [i, list] of lists.entries()) {
    for (const { run, bytes } of chunksOf(list, weigh)) {
      if (chunk.runs[i].length > 0 || (chunk.bytes > 0 && chunk.bytes + bytes > CHUNK_BYTES)) {
        yield { runs: chunk.runs, more: true };
        chunk = { runs: lists.map(() => []), bytes: 0 };
      }
      chunk.runs[i] = run;
      chunk.bytes += bytes;
    }
  }
  yield { runs: chunk.runs, more: false };
}

function encodeRows(rows: readonly Row[], pack: boolean): Encoded {
  if (!pack || rows.length === 0)
    return { plain: rows.map((row) => ({ values: row.map(encodeValue) })), packed: null };
  const packer = new Packer();
  // Rows differ in length only in a factorised subscription, where their order does not matter.
  const longestFirst = rows.toSorted((a, b) => b.length - a.length);
  const columns = longestFirst[0].map((): { cells: number[] } => ({ cells: [] }));
  for (const row of longestFirst)
    row.forEach((datum, column) => columns[column].cells.push(packer.cell(datum)));
  return { plain: [], packed: { dictionary: packer.dictionary, columns } };
}
