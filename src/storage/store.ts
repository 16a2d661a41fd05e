import { FactflowError } from '../protocol/index.js';

export type Entry = readonly [key: string, value: Uint8Array];
/** Without a value, it deletes the key. */
export type Write = readonly [key: string, value?: Uint8Array];

/** An ordered map on disk. It is trusted to keep what it has synced, but not to notice all damage. */
export interface Store {
  /** What an error message calls it. */
  readonly name: string;
  /** Damage that was found and set aside when it was opened, now or earlier. */
  readonly damage: readonly string[];
  get(key: string): Promise<Uint8Array | undefined>;
  /** The entries whose keys start with a prefix, in order, from the key `from` on. */
  entries(prefix: string, from?: string): AsyncIterable<Entry>;
  keys(prefix: string): AsyncIterable<string>;
  /**
   * Makes all the writes or none, after those of earlier calls, and resolves once they are synced.
   * After a failure they may or may not have been made.
   */
  write(writes: readonly Write[]): Promise<void>;
  /** Gives back the room of deleted keys from one key to another. */
  compact(from: string, to: string): Promise<void>;
  close(): Promise<void>;
}

/** Where a log ends. If it is `sealed`, any later record is from a write that was refused. */
export interface End {
  readonly sequence: number;
  readonly sealed: boolean;
}

/** A few bytes beside a log's store, which can be overwritten when the disk is full. */
export interface EndMark {
  /** Undefined if there is none, or it is unreadable. */
  read(): End | undefined;
  /** Does not sync, and does not fail. */
  note(end: End): void;
  write(end: End): Promise<void>;
  close(): Promise<void>;
}

/** All that one database keeps. Checkpoints have a store of their own, so that a commit never queues behind one. */
export interface Disk {
  readonly log: Store;
  readonly end: EndMark;
  readonly checkpoints: Store;
}

/** The mark is closed while the log's store still holds its lock. */
export async function closeDisk({ log, end, checkpoints }: Partial<Disk>): Promise<void> {
  await end?.close();
  await checkpoints?.close();
  await log?.close();
}

export function damaged({ name }: { readonly name: string }, damage: string): FactflowError {
  return new FactflowError('DATA_LOSS', `the store in ${name} is damaged: ${damage}`);
}

/** A number in a key, so that keys sort as their numbers do. */
export function digitsOf(number: number): string {
  return number.toString(16).padStart(12, '0');
}

/** The number that follows a prefix in a key. */
export function numberIn(key: string, prefix: string): number {
  return parseInt(key.slice(prefix.length), 16);
}
