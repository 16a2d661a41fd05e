// The API of event time.
import type { Op, Time, TransactOptions } from './api.js';
import type { ErrorCode, ErrorReason } from './errors.js';

export interface WriterOptions {
  /**
   * The frontier to start at, which must not be before the database's. The default is the database's, or 0 if it has
   * none. A writer that is open keeps its own.
   */
  readonly from?: Time;
  /** The writer is closed when it has neither written nor advanced for so many milliseconds. */
  readonly lease?: number;
}

export interface Receipt {
  /** A writer's writes are numbered from 1. */
  readonly sequence: number;
}

/** A write that was found invalid when its turn came. It has changed nothing. */
export interface RefusedWrite {
  readonly time: number;
  readonly sequence: number;
  readonly code: ErrorCode;
  readonly message: string;
  readonly reason?: ErrorReason;
}

export interface WriterReport {
  /** The last commit, and the database's frontier, once the writes that the call has freed are committed. */
  tx: number;
  frontier: number;
  /** The writer's writes that were refused since its last report, oldest first. */
  refused: RefusedWrite[];
  /** How many refusals came before those, and are not listed. The latest 1,000 are kept. */
  omitted: number;
}

/** A named, durable source of writes. Its calls take effect in order with all others on its database. */
export interface Writer {
  readonly name: string;
  /** It writes nothing before this time. This is as of its last call that was answered. */
  readonly frontier: number;
  /** Resolves once the write is durable. It commits when the database's frontier has passed its time. */
  write(time: Time, ops: readonly Op[], options?: TransactOptions): Promise<Receipt>;
  /** Promises nothing earlier than `time`. One that is not after its frontier only renews its lease. */
  advance(time: Time): Promise<WriterReport>;
  /** Stops holding the frontier. Waiting writes still commit, and a later `close` reports any that were refused. */
  close(): Promise<WriterReport>;
}

export interface WriterDescription {
  name: string;
  open: boolean;
  frontier: number;
  /** Whether it is open, and no open writer has an earlier frontier. */
  holding: boolean;
  lease?: number;
  /** How many of its writes wait for the database's frontier. */
  waiting: number;
  /** The refusals that it is not known to have heard. */
  refused: RefusedWrite[];
}
