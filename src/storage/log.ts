/**
 * The ordered, durable records of one database, numbered from 1. It is the truth: all other state follows from it,
 * and a checkpoint only stands for its start.
 */
export interface Log {
  /** Tells this log from all others, a restored copy included. */
  readonly history: string;
  /** The number of the last record that was replayed or appended. */
  readonly position: number;
  /** The records up to this one are no longer kept. */
  readonly trimmed: number;
  /** Every record after one, in order. It must be read to its end before the first `append`. */
  replay(after: number): AsyncIterable<Uint8Array>;
  /**
   * Appends records, and resolves once they would survive a loss of power. One call at a time.
   * A failure with the reason `WRITE_FAILED` means that they will never be replayed. Later calls may succeed.
   */
  append(records: readonly Uint8Array[]): Promise<void>;
  /** Lets go of the records up to one. It may run beside `append`. */
  trim(through: number): Promise<void>;
}
