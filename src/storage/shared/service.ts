// What a cluster needs of the service that replicates its logs. Ordering, quorums and elections are all the service's.
import type { FactflowError } from '../../protocol/index.js';

export interface Extent {
  /** The sequence numbers of the first and the last message that are kept. */
  readonly first: number;
  readonly last: number;
  readonly bytes: number;
}

/**
 * Messages in one order, numbered from 1 without gaps. A call outlasts a change of leader, and fails with `UNAVAILABLE` if
 * the service stays away.
 */
export interface Stream {
  /** What an error message calls it. */
  readonly name: string;
  readonly maxMessageBytes: number;
  /** It grows when the service may have restarted, and so may have lost what it had not synced. */
  readonly disruptions: number;
  /** Whether a call has found that its database was dropped. */
  readonly isDropped: boolean;
  /** Gives the number of a durable copy. It may store more than one, at any later time, also if it fails. */
  publish(message: Uint8Array): Promise<number>;
  /** Undefined if the message is not there, and will not be. */
  get(sequence: number): Promise<Uint8Array | undefined>;
  /** It may be out of date while leaders change. */
  extent(): Promise<Extent>;
  /** Deletes the messages before one. */
  purge(sequence: number): Promise<void>;
  /** `announce` is told of new messages soon, but not of each. */
  watch(announce: (sequence: number) => void, lose: (failure: FactflowError) => void): void;
  close(): void;
}

export interface StoredCheckpoint {
  readonly name: string;
  readonly position: number;
  readonly bytes: number;
}

/** The checkpoints that any server can start from, as backups. One is listed only when it is whole. */
export interface CheckpointStore {
  /** Newest first. */
  list(): Promise<StoredCheckpoint[]>;
  put(position: number, content: AsyncIterable<Uint8Array>): Promise<void>;
  get(shelved: StoredCheckpoint): AsyncIterable<Uint8Array>;
  remove(shelved: readonly StoredCheckpoint[]): Promise<void>;
}

/** All that the service keeps of one database. */
export interface SharedDatabase {
  readonly history: string;
  /** The position before its first message. It is 1 if the database began as a checkpoint. */
  readonly base: number;
  readonly stream: Stream;
  readonly checkpointStore: CheckpointStore;
}
