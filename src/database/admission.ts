// The limits on a transaction. They are checked before it is logged, so a replay never meets them, and they can change.
import { Action, ACTION_MASK, type Batch, overLimit, STEP_WIDTH, weigh } from '../protocol/index.js';
import type { Transaction } from './commands.js';
import type { State } from './state.js';

/** What a waiting transaction costs beyond its operations. */
const TRANSACTION_BYTES = 512;
/** Roughly what a fact takes, with its indexes. */
const FACT_BYTES = 80;

export function sizeOf({ steps, values }: Batch): number {
  let bytes = TRANSACTION_BYTES + steps.byteLength;
  for (let i = 0; i < values.length; i++) bytes += weigh(values[i]);
  return bytes;
}

/** Throws if a transaction must be refused. Returns false if it repeats one that has committed, and needs no record. */
export function admit(
  { batch, identity }: Transaction,
  { ids, limits, arrangements }: State,
  time: number,
): boolean {
  if (identity && ids.hasCommitted(identity, time)) return false;
  const operations = batch.steps.length / STEP_WIDTH;
  if (operations > limits.transactionOperations)
    throw overLimit('the transaction is larger than', limits, 'transactionOperations', 'operation');
  // A full database can still be emptied.
  if (arrangements.memory.bytes + operations * FACT_BYTES > limits.databaseBytes && adds(batch))
    throw overLimit('the transaction would take the database past', limits, 'databaseBytes', 'byte');
  return true;
}

function adds({ steps }: Batch): boolean {
  return steps.some((header, at) => at % STEP_WIDTH === 0 && (header & ACTION_MASK) === Action.add);
}
