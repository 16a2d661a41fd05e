/** The ordered, durable records of one database. It is the truth: all other state follows from it. */
export interface Log {
  /** Every record so far, in order. It must be read to its end before the first `append`. */
  replay(): AsyncIterable<Uint8Array>;
  /**
   * Appends records, and resolves once they would survive a loss of power. One call at a time.
   * After a failure they may or may not be in the log, and every later call fails.
   */
  append(records: readonly Uint8Array[]): Promise<void>;
  close(): Promise<void>;
}
