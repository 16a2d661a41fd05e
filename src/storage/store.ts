import { FactflowError } from '../protocol/index.js';

export type Entry = readonly [key: string, value: Uint8Array];
/** A put, or a deletion of the key if there is no value. */
export type Write = readonly [key: string, value?: Uint8Array];

/** An ordered key-value store on disk. It is trusted to keep what it has synced, but not to detect all damage. */
export interface Store {
  /** The store's name in error messages. */
  readonly name: string;
  /** Descriptions of the damage that was found on opening the store, this time or earlier. */
  readonly damage: readonly string[];
  get(key: string): Promise<Uint8Array | undefined>;
  /** The entries whose keys start with a prefix, in order, from the key `from` on. */
  entries(prefix: string, from?: string): AsyncIterable<Entry>;
  keys(prefix: string): AsyncIterable<string>;
  /**
   * Makes all the writes or none, after those of earlier calls, and resolves once they are synced.
   * After a failure, the writes may or may not have been made.
   */
  write(writes: readonly Write[]): Promise<void>;
  /** Reclaims the disk space of deleted keys in a range. */
  compact(from: string, to: string): Promise<void>;
  close(): Promise<void>;
}

/** A log's last sequence number. If `sealed` is set, any later record comes from a failed write and is ignored. */
export interface End {
  readonly sequence: number;
  readonly sealed: boolean;
}

/** Stores a log's `End` outside its store, in a few bytes that can be overwritten even when the disk is full. */
export interface EndMark {
  /** Returns undefined if the mark is missing or unreadable. */
  read(): End | undefined;
  /** Updates the mark without syncing, and ignores errors. */
  note(end: End): void;
  write(end: End): Promise<void>;
  close(): Promise<void>;
}

/** One database's files. Checkpoints have a store of their own, so that a commit never queues behind a checkpoint. */
export interface Disk {
  readonly log: Store;
  readonly end: EndMark;
  readonly checkpoints: Store;
}

/** Closes the log's store last, so that its lock still protects the end mark while that is open. */
export async function closeDisk({ log, end, checkpoints }: Partial<Disk>): Promise<void> {
  await end?.close();
  await checkpoints?.close();
  await log?.close();
}

export function damaged({ name }: { readonly name: string }, damage: string): FactflowError {
  return new FactflowError('DATA_LOSS', `the store in ${name} is damaged: ${damage}`);
}

/** Formats a number as fixed-width hexadecimal, so that keys sort in numeric order. */
export function digitsOf(number: number): string {
  return number.toString(16).padStart(12, '0');
}

/** The number that follows a prefix in a key. */
export function numberIn(key: string, prefix: string): number {
  return parseInt(key.slice(prefix.length), 16);
}
