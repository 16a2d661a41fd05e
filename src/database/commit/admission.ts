// The limits on a transaction. They are checked before it is logged, so a replay never meets them, and they can change.
import {
  Action,
  ACTION_MASK,
  type Batch,
  describe,
  NO_CELL,
  overLimit,
  STEP_WIDTH,
  within,
} from '../../protocol/index.js';
import { heapBytesOf } from '../../values/index.js';
import { sizeOf, type Transaction, type Write } from '../transactions/commands.js';
import type { State } from '../state.js';

/** Roughly what a fact takes, with its indexes. */
const FACT_BYTES = 80;
/** A value takes at most this many times as much in the dictionary as `sizeOf` counts for it. */
const HEAP_PER_BYTE = 5;
const STEP_BYTES = 4 * STEP_WIDTH;

/** Throws if a transaction must be refused. Returns false if it repeats one that was taken, and needs no record. */
export function admit(command: Transaction | Write, state: State, time: number, isShared: boolean): boolean {
  const { identity } = command;
  const writer = command.kind === 'write' ? command.writer : undefined;
  const { ids } = writer === undefined ? state : state.timeline;
  if (identity && ids.hasCommitted(identity, time, writer)) return false;
  try {
    checkLimits(command, state);
    return true;
  } catch (error) {
    if (!isShared || !identity?.resent) throw error;
    throw within('this is a copy, whose original may yet commit through another server', error);
  }
}

/**
 * How many bytes of transactions can be admitted together, although none of them counts until all are logged. It is less
 * than any of them could take past a limit.
 */
export function headroom({ limits, arrangements, timeline }: State): number {
  const { bytes, operations } = timeline.waiting;
  const free = limits.databaseBytes - arrangements.memory.bytes - operations * FACT_BYTES;
  const half = limits.waitingBytes / 2;
  const waiting = timeline.frontier === undefined ? Infinity : (bytes > half ? 2 * half : half) - bytes;
  const heap = (limits.heapBytes - arrangements.heapBudget.bytes) / HEAP_PER_BYTE;
  return Math.min(free / (1 + FACT_BYTES / STEP_BYTES), heap, waiting);
}

function checkLimits(command: Transaction | Write, state: State): void {
  const { batch } = command;
  const { limits, arrangements, timeline } = state;
  const operations = batch.steps.length / STEP_WIDTH;
  if (operations > limits.transactionOperations)
    throw overLimit('the transaction is larger than', limits, 'transactionOperations', 'operation');
  // Waiting writes cannot be refused for room later, so theirs is kept. A full database can still be emptied.
  const coming = (operations + timeline.waiting.operations) * FACT_BYTES;
  if (arrangements.memory.bytes + coming > limits.databaseBytes && adds(batch))
    throw overLimit('the transaction would take the database past', limits, 'databaseBytes', 'byte');
  if (batch.values.length > 0 && adds(batch)) checkHeap(batch, state);
  if (command.kind === 'write') checkWaiting(command, state);
}

/** Values that filled the heap would do so again in every replay. They are counted exactly only if they may not fit. */
function checkHeap(batch: Batch, { limits, arrangements }: State): void {
  const { heapBudget, dictionary } = arrangements;
  const bytes = sizeOf(batch);
  heapBudget.expect(bytes, heapBudget.bytes + bytes);
  if (heapBudget.bytes + HEAP_PER_BYTE * bytes <= limits.heapBytes) return;
  const fits = (): boolean => {
    const novel = new Set(batch.values.filter((value) => dictionary.lookup(value) === NO_CELL));
    const coming = [...novel].reduce((sum: number, value) => sum + heapBytesOf(value), 0);
    return coming === 0 || heapBudget.bytes + coming <= limits.heapBytes;
  };
  if (fits()) return;
  arrangements.sweep();
  if (!fits())
    throw overLimit("the transaction's values would take the database past", limits, 'heapBytes', 'byte');
}

/** Writes that wait for another writer must not use up the room that it needs to catch up. */
function checkWaiting({ writer, time, batch }: Write, { limits, timeline }: State): void {
  const bytes = timeline.waiting.bytes + sizeOf(batch);
  if (bytes > limits.waitingBytes)
    throw overLimit('the writes that wait for the frontier would pass', limits, 'waitingBytes', 'byte');
  if (bytes > limits.waitingBytes / 2 && time > timeline.writers.frontierBeside(writer)) {
    const lead = `the writer ${describe(writer)} is ahead of another, and the writes that wait would pass half of`;
    throw overLimit(lead, limits, 'waitingBytes', 'byte');
  }
}

function adds({ steps }: Batch): boolean {
  return steps.some((header, at) => at % STEP_WIDTH === 0 && (header & ACTION_MASK) === Action.add);
}
