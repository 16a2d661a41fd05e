// The interface to the service that replicates a cluster's logs, and handles ordering, quorums and elections.
import type { FactflowError } from '../../protocol/index.js';

export interface Extent {
  /** The sequence numbers of the first and the last message that are kept. */
  readonly first: number;
  readonly last: number;
  readonly bytes: number;
}

/**
 * Totally ordered messages, numbered from 1 without gaps. A call is retried through a change of leader, and fails with
 * `UNAVAILABLE` if the service stays unreachable.
 */
export interface Stream {
  /** The stream's name in error messages. */
  readonly name: string;
  readonly maxMessageBytes: number;
  /** A counter that rises whenever the service may have restarted, and so may have lost unsynced messages. */
  readonly disruptions: number;
  /** Whether a call has found that the stream's database was dropped. */
  readonly isDropped: boolean;
  /** Returns the sequence number of a durable copy. Duplicates may be stored at any later time, even on failure. */
  publish(message: Uint8Array): Promise<number>;
  /** Returns a message, or undefined if the stream does not have it and never will. */
  get(sequence: number): Promise<Uint8Array | undefined>;
  /** The range of the stored messages. It may be out of date during a change of leader. */
  extent(): Promise<Extent>;
  /** Deletes the messages before `sequence`. */
  purge(sequence: number): Promise<void>;
  /** Calls `announce` soon after new messages are stored, though not for every message. */
  watch(announce: (sequence: number) => void, lose: (failure: FactflowError) => void): void;
  close(): void;
}

export interface StoredCheckpoint {
  readonly name: string;
  readonly position: number;
  readonly bytes: number;
}

/** Checkpoints, in the backup format, that any server can start from. One is listed only once it is complete. */
export interface CheckpointStore {
  /** Lists the checkpoints, newest first. */
  list(): Promise<StoredCheckpoint[]>;
  put(position: number, content: AsyncIterable<Uint8Array>): Promise<void>;
  get(checkpoint: StoredCheckpoint): AsyncIterable<Uint8Array>;
  remove(stale: readonly StoredCheckpoint[]): Promise<void>;
}

/** One database of a cluster as the service stores it: the stream of its log, and its uploaded checkpoints. */
export interface SharedDatabase {
  readonly logId: string;
  /** The log position before the stream's first message: 1 if the database began as a checkpoint, otherwise 0. */
  readonly base: number;
  readonly stream: Stream;
  readonly checkpointStore: CheckpointStore;
}
