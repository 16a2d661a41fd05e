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

/** Roughly what a fact takes, with its indexes. */
const FACT_BYTES = 80;
/** A value takes at most this many times as much in the dictionary as `sizeOf` counts for it. */
const HEAP_PER_BYTE = 5;
const STEP_BYTES = 4 * STEP_WIDTH;

interface Parts {
  readonly limits: Limits;
  readonly arrangements: Arrangements;
  readonly timeline: Timeline;
  readonly ids: TransactionIds;
  readonly isLogShared: boolean;
}

/** Holds transactions to the limits before they are logged. So a replay never meets a limit, and limits can change. */
export class Admission {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Throws if a transaction must be refused. It returns false if the transaction repeats an id, and so needs no record. */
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
   * How many bytes of transactions can share one write to the log. None of a group counts towards the limits until all are
   * applied, so together they must be too small to pass any.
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
    // Waiting writes cannot be refused later, so room is kept for them. A full database still takes retractions.
    const coming = (operations + timeline.waiting.operations) * FACT_BYTES;
    if (arrangements.memory.bytes + coming > limits.databaseBytes && adds(batch))
      throw overLimit('the transaction would take the database past', limits, 'databaseBytes', 'byte');
    if (batch.values.length > 0 && adds(batch)) this.#checkHeap(batch);
    if (command.kind === 'write') this.#checkWaiting(command);
  }

  /** Values that filled the heap would do so again in every replay. They are counted exactly only if they may not fit. */
  #checkHeap(batch: Batch): void {
    const { limits, arrangements } = this.#parts;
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

  /** Writes that wait for a slower writer get only half of `waitingBytes`, so that the slower one has room to catch up. */
  #checkWaiting({ writer, time, batch }: Write): void {
    const { limits, timeline } = this.#parts;
    const bytes = timeline.waiting.bytes + sizeOf(batch);
    if (bytes > limits.waitingBytes)
      throw overLimit('the writes that wait for the frontier would pass', limits, 'waitingBytes', 'byte');
    if (bytes > limits.waitingBytes / 2 && time > timeline.writers.frontierWithout(writer)) {
      const lead = `the writer ${describe(writer)} is ahead of another, and the writes that wait would pass half of`;
      throw overLimit(lead, limits, 'waitingBytes', 'byte');
    }
  }
}

function adds({ steps }: Batch): boolean {
  return steps.some((header, at) => at % STEP_WIDTH === 0 && (header & ACTION_MASK) === Action.add);
}
