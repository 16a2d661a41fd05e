export type Entry = readonly [key: string, value: Uint8Array];

/** An ordered map on disk. It is trusted to keep what it has synced, but not to notice damage. */
export interface Store {
  /** What an error message calls it. */
  readonly name: string;
  get(key: string): Promise<Uint8Array | undefined>;
  /** The entries whose keys start with a prefix, in order. */
  entries(prefix: string): AsyncIterable<Entry>;
  /** Writes all entries or none, and resolves once they are synced. */
  write(entries: readonly Entry[]): Promise<void>;
  close(): Promise<void>;
}
