/** A callback for each record that another server has appended. The log awaits it before it reads on. */
export type Apply = (record: Uint8Array) => Promise<void> | void;

/**
 * How far to catch up: to the last record that was `announced`, to the `end` that the log's leader reports, or past
 * every acknowledged record (`certain`), which costs an append. The last two differ only during a change of leader.
 */
export type Reach = 'announced' | 'end' | 'certain';

export interface Watcher {
  /** Called when other servers may have appended records. */
  news(): void;
  /** Called when this server can no longer read the log. */
  loss(failure: Error): void;
}

/**
 * The ordered, durable records of one database. The log is the source of truth: all other state is derived from it, and
 * a checkpoint only replaces a prefix of it. Calls that read or append must not overlap.
 */
export interface Log {
  /** An id that distinguishes this log from all others, even from a restored copy. */
  readonly logId: string;
  /** Whether other servers may append to this log. */
  readonly shared: boolean;
  /** The last position read or written. Positions count from 1, and one position may hold any number of records. */
  readonly position: number;
  /** The state that the log needs to resume reading at `position`. It is plain data, which checkpoints store. */
  readonly memo: unknown;
  /** A replay cannot start before this position. */
  readonly trimmed: number;
  /** Yields every record after a position, in order. It must be read to its end before any other call on the log. */
  replay(after: number, memo?: unknown): AsyncIterable<Uint8Array>;
  /**
   * Appends records atomically. Resolves once they are durable and every earlier record has been passed to `others`. A
   * failure with the reason `WRITE_FAILED` means that the records will never be replayed. Later calls may succeed.
   */
  append(records: readonly Uint8Array[], others: Apply): Promise<void>;
  catchUp(reach: Reach, others: Apply): Promise<void>;
  watch(watcher: Watcher): void;
  /** Discards the records up to a position. Unlike the other calls, `trim` may overlap with a read or an append. */
  trim(through: number): Promise<void>;
}
