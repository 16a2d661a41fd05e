// Sends rows in transactions. One is under way while the next is made, and never two, so after a failure what has
// been committed is exactly the first so many rows.
import {
  type Database,
  type ErrorCode,
  FactflowError,
  plural,
  toFactflowError,
} from '../../protocol/index.js';
import type { ConvertedRow, ConvertedRows } from '../mapping/convert.js';

/** A transaction ends with the row that takes it to either. */
export const BATCH_OPERATIONS = 20_000;
export const BATCH_CHARACTERS = 2 ** 21;

/** After any other failure, the transaction may have been committed. */
const REFUSALS: readonly ErrorCode[] = [
  'INVALID_ARGUMENT',
  'RESOURCE_EXHAUSTED',
  'PERMISSION_DENIED',
  'UNAUTHENTICATED',
];

export type Destination = Pick<Database, 'transact'>;

/** A row's part in a list of operations. */
export interface Place {
  readonly line: number;
  readonly operations: number;
}

export async function load(groups: ConvertedRows, database: Destination): Promise<void> {
  let committed = 0;
  let inDoubt = 0;
  let failure: FactflowError | undefined;
  const send = async (rows: readonly ConvertedRow[]): Promise<void> => {
    try {
      await database.transact(rows.flatMap(({ ops }) => ops));
      committed += rows.length;
    } catch (error) {
      const places = rows.map(({ line, ops }) => ({ line, operations: ops.length }));
      failure = atLine(toFactflowError(error), places);
      if (!REFUSALS.includes(failure.code) && failure.reason !== 'WRITE_FAILED') inDoubt = rows.length;
    }
  };

  let underWay: Promise<void> | undefined;
  try {
    for await (const batch of batches(groups)) {
      await underWay;
      if (failure) break;
      underWay = send(batch);
    }
  } catch (error) {
    failure ??= toFactflowError(error);
  }
  await underWay;
  if (failure) throw new FactflowError(failure.code, `${failure.message}\n${outcome(committed, inDoubt)}`);
}

async function* batches(groups: ConvertedRows): AsyncGenerator<ConvertedRow[]> {
  let [batch, operations, characters] = [[] as ConvertedRow[], 0, 0];
  for await (const rows of groups) {
    for (const row of rows) {
      batch.push(row);
      operations += row.ops.length || 1;
      characters += row.length;
      if (operations < BATCH_OPERATIONS && characters < BATCH_CHARACTERS) continue;
      yield batch;
      [batch, operations, characters] = [[], 0, 0];
    }
  }
  if (batch.length > 0) yield batch;
}

/** The server names an operation, and the user knows only lines. */
export function locate(
  message: string,
  places: readonly Place[],
): { line: number; cause: string } | undefined {
  const [, index, cause] = /^operation at index (\d+): (.*)/s.exec(message) ?? [];
  let before = Number(index);
  const place = places.find(({ operations }) => (before -= operations) < 0);
  return place && { line: place.line, cause };
}

export function atLine(error: FactflowError, places: readonly Place[]): FactflowError {
  const row = locate(error.message, places);
  const lost = error.code === 'UNAVAILABLE' ? 'the server is unavailable: ' : '';
  const message = row
    ? `line ${row.line}: the server refused the row: ${row.cause}`
    : lost + error.message.replace(/: the transaction may or may not have been committed.*/, '');
  return new FactflowError(error.code, message, { reason: error.reason });
}

function outcome(committed: number, inDoubt: number): string {
  if (committed + inDoubt === 0) return 'Nothing was imported.';
  const doubt = inDoubt > 0 ? `, and perhaps the next ${inDoubt.toLocaleString('en-US')}` : '';
  const rows =
    committed > 0
      ? `the first ${plural(committed, 'row')}${doubt}`
      : `nothing, or the first ${plural(inDoubt, 'row')}`;
  return `Imported ${rows}. It is safe to import the same file again.`;
}
