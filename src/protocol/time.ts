// The API of event time. A writer's frontier is the time before which it has promised to write nothing more. The
// database's frontier is the least of its open writers' frontiers.
import type { Op, Time, TransactOptions } from './api.js';
import type { ErrorCode, ErrorReason } from './errors.js';

export interface WriterOptions {
  /**
   * The writer's first frontier, which must not be before the database's. The default is the database's frontier, or 0
   * if there is none. A writer that is already open ignores this option.
   */
  readonly from?: Time;
  /** The writer is closed when it has neither written nor advanced for this many milliseconds. */
  readonly lease?: number;
}

export interface Receipt {
  /** A writer's writes are numbered from 1. */
  readonly sequence: number;
}

/** A write that proved invalid when the frontier passed its time. The write has changed nothing. */
export interface RefusedWrite {
  readonly time: number;
  readonly sequence: number;
  readonly code: ErrorCode;
  readonly message: string;
  readonly reason?: ErrorReason;
}

export interface WriterReport {
  /** The last commit, and the database's frontier, once the writes that the call has unblocked are committed. */
  tx: number;
  frontier: number;
  /** The writer's writes that were refused since its last report, oldest first. */
  refused: RefusedWrite[];
  /** How many older refusals are missing from `refused`, since only the latest 1,000 are kept. */
  omitted: number;
}

/** A named, durable source of writes. Its calls take effect in order with all others on its database. */
export interface Writer {
  readonly name: string;
  /** The writer writes nothing before this time. The value is from the writer's last answered call. */
  readonly frontier: number;
  /** Resolves once the write is durable. The write commits when the database's frontier has passed its time. */
  write(time: Time, ops: readonly Op[], options?: TransactOptions): Promise<Receipt>;
  /** Moves the writer's frontier to `time`. A time that is not after that frontier only renews the writer's lease. */
  advance(time: Time): Promise<WriterReport>;
  /**
   * Stops holding back the database's frontier. Waiting writes still commit, and a later `close` reports any that were
   * refused.
   */
  close(): Promise<WriterReport>;
}

export interface WriterDescription {
  name: string;
  open: boolean;
  frontier: number;
  /** Whether the writer holds back the database's frontier: it is open, and no open writer has an earlier frontier. */
  holding: boolean;
  lease?: number;
  /** How many of the writer's writes wait for the database's frontier. */
  waiting: number;
  /** The writer's refused writes that it has not acknowledged. */
  refused: RefusedWrite[];
}
