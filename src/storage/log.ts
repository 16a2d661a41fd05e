/** Is given each record that another server has appended, and is waited for. */
export type Apply = (record: Uint8Array) => Promise<void> | void;

/**
 * How far to catch up: to what has been `announced`, to the `end` as the log's leader has it, or for `certain` past all
 * that was acknowledged, which costs an append. The last two differ only while leaders change.
 */
export type Reach = 'announced' | 'end' | 'certain';

export interface Watcher {
  /** Others may have appended. */
  news(): void;
  /** The log can no longer be followed. */
  loss(failure: Error): void;
}

/**
 * The ordered, durable records of one database. It is the truth: all other state follows from it, and a checkpoint only
 * stands for its start. One call at a time may read or append.
 */
export interface Log {
  /** Tells this log from all others, a restored copy included. */
  readonly history: string;
  /** Whether other servers may append to it. */
  readonly shared: boolean;
  /** How far it has been read or written. Positions count from 1, and one may stand for any number of records. */
  readonly position: number;
  /** Plain data that a checkpoint must keep beside `position`. */
  readonly memo: unknown;
  /** A replay cannot start before this position. */
  readonly trimmed: number;
  /** Every record after a position, in order. It must be read to its end before anything else is done. */
  replay(after: number, memo?: unknown): AsyncIterable<Uint8Array>;
  /**
   * Appends records, all or none, and resolves once they are durable and `others` has had all that precede them.
   * A failure with the reason `WRITE_FAILED` means that they will never be replayed. Later calls may succeed.
   */
  append(records: readonly Uint8Array[], others: Apply): Promise<void>;
  catchUp(reach: Reach, others: Apply): Promise<void>;
  watch(watcher: Watcher): void;
  /** Lets go of the records up to a position. It may run beside the other calls. */
  trim(through: number): Promise<void>;
}
