// Sends rows in transactions. The next transaction is built while one is in flight, but two are never in flight at
// once. So after a failure, the committed rows are exactly a prefix of the file's rows.
import {
  type Database,
  type ErrorCode,
  FactflowError,
  plural,
  toFactflowError,
} from '../../protocol/index.js';
import type { ConvertedRow, ConvertedRows } from '../mapping/convert.js';

/** A transaction ends with the row that makes it reach either of these limits. */
export const BATCH_OPERATIONS = 20_000;
export const BATCH_CHARACTERS = 2 ** 21;

/** These errors mean that the transaction was not committed. After any other error, it may have been. */
const REFUSALS: readonly ErrorCode[] = [
  'INVALID_ARGUMENT',
  'RESOURCE_EXHAUSTED',
  'PERMISSION_DENIED',
  'UNAUTHENTICATED',
];

export type Destination = Pick<Database, 'transact'>;

/** A row's line in the file, and how many consecutive operations of a transaction came from that row. */
export interface RowSpan {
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
      const spans = rows.map(({ line, ops }) => ({ line, operations: ops.length }));
      failure = atLine(toFactflowError(error), spans);
      if (!REFUSALS.includes(failure.code) && failure.reason !== 'WRITE_FAILED') inDoubt = rows.length;
    }
  };

  let inFlight: Promise<void> | undefined;
  try {
    for await (const batch of batches(groups)) {
      await inFlight;
      if (failure) break;
      inFlight = send(batch);
    }
  } catch (error) {
    failure ??= toFactflowError(error);
  }
  await inFlight;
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

/** Translates the operation index in a server's error message to the line of the row that produced the operation. */
export function locate(
  message: string,
  spans: readonly RowSpan[],
): { line: number; cause: string } | undefined {
  const [, index, cause] = /^operation at index (\d+): (.*)/s.exec(message) ?? [];
  let before = Number(index);
  const span = spans.find(({ operations }) => (before -= operations) < 0);
  return span && { line: span.line, cause };
}

export function atLine(error: FactflowError, spans: readonly RowSpan[]): FactflowError {
  const row = locate(error.message, spans);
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
