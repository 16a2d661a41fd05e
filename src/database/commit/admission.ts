import type { Arrangements } from '../../arrangements/index.js';
import {
  Action,
  ACTION_MASK,
  type Batch,
  describe,
  type Limits,
  NO_CELL,
  overLimit,
  STEP_WIDTH,
  within,
} from '../../protocol/index.js';
import { heapBytesOf } from '../../values/index.js';
import type { Timeline } from '../time/timeline.js';
import { sizeOf, type Transaction, type Write } from '../transactions/commands.js';
import type { TransactionIds } from '../transactions/transaction-ids.js';

/** The approximate memory that one fact uses, including its index entries. */
const FACT_BYTES = 80;
/** An upper bound on the heap bytes that the dictionary uses for each byte that `sizeOf` counts in a value. */
const HEAP_PER_BYTE = 5;
const STEP_BYTES = 4 * STEP_WIDTH;

interface Parts {
  readonly limits: Limits;
  readonly arrangements: Arrangements;
  readonly timeline: Timeline;
  readonly ids: TransactionIds;
  readonly isLogShared: boolean;
}

/** Checks transactions against the limits before they are logged. A replay checks none, so limits can be changed. */
export class Admission {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Throws if the transaction must be refused. Returns false if its id has already been committed. */
  admit(command: Transaction | Write, time: number): boolean {
    const { identity } = command;
    const writer = command.kind === 'write' ? command.writer : undefined;
    const { ids } = writer === undefined ? this.#parts : this.#parts.timeline;
    if (identity && ids.hasCommitted(identity, time, writer)) return false;
    try {
      this.#checkLimits(command);
      return true;
    } catch (error) {
      if (!this.#parts.isLogShared || !identity?.resent) throw error;
      throw within('this is a copy, whose original may yet commit through another server', error);
    }
  }

  /**
   * How many bytes of transactions can share one write to the log. A group's transactions are all admitted before any
   * is applied, so the group as a whole must be too small to exceed a limit.
   */
  headroom(): number {
    const { limits, arrangements, timeline } = this.#parts;
    const { bytes, operations } = timeline.waiting;
    const free = limits.databaseBytes - arrangements.memory.bytes - operations * FACT_BYTES;
    const half = limits.waitingBytes / 2;
    const waiting = timeline.frontier === undefined ? Infinity : (bytes > half ? 2 * half : half) - bytes;
    const heap = (limits.heapBytes - arrangements.heapBudget.bytes) / HEAP_PER_BYTE;
    return Math.min(free / (1 + FACT_BYTES / STEP_BYTES), heap, waiting);
  }

  #checkLimits(command: Transaction | Write): void {
    const [{ batch }, { limits, arrangements, timeline }] = [command, this.#parts];
    const operations = batch.steps.length / STEP_WIDTH;
    if (operations > limits.transactionOperations)
      throw overLimit('the transaction is larger than', limits, 'transactionOperations', 'operation');
    const bytes = sizeOf(batch);
    // Reserve room for waiting writes, which cannot be refused later. A full database still accepts retractions.
    const coming = (operations + timeline.waiting.operations) * FACT_BYTES + bytes - batch.steps.byteLength;
    const fits = (): boolean => arrangements.memory.bytes + coming <= limits.databaseBytes;
    if (!fits() && adds(batch)) {
      arrangements.sweep();
      if (!fits())
        throw overLimit('the transaction would take the database past', limits, 'databaseBytes', 'byte');
    }
    if (batch.values.length > 0 && adds(batch)) this.#checkHeap(batch, bytes);
    if (command.kind === 'write') this.#checkWaiting(command, bytes);
  }

  /** Refuses values that would fill the heap, now and in every replay. Counts exactly only if an estimate fails. */
  #checkHeap(batch: Batch, bytes: number): void {
    const { limits, arrangements } = this.#parts;
    const { heapBudget, dictionary } = arrangements;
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

  /** A writer that is ahead may fill only half of `waitingBytes`, so that a slower writer has room to catch up. */
  #checkWaiting({ writer, time }: Write, added: number): void {
    const { limits, timeline } = this.#parts;
    const bytes = timeline.waiting.bytes + added;
    if (bytes > limits.waitingBytes)
      throw overLimit('the writes that wait for the frontier would pass', limits, 'waitingBytes', 'byte');
    if (bytes > limits.waitingBytes / 2 && time > timeline.writers.frontierWithout(writer)) {
      const lead = `the writer ${describe(writer)} is ahead of another, and the writes that wait would pass half of`;
      throw overLimit(lead, limits, 'waitingBytes', 'byte');
    }
  }
}

function adds({ steps }: Batch): boolean {
  for (let at = 0; at < steps.length; at += STEP_WIDTH)
    if ((steps[at] & ACTION_MASK) === Action.add) return true;
  return false;
}
