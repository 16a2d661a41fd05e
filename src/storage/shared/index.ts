// A log that the servers of a cluster share, over any service that keeps streams in order.
export type { Extent, SharedDatabase, CheckpointStore, StoredCheckpoint, Stream } from './service.js';
export { LogTrimmedError, LogTailLostError } from './shared-log.js';
export { openSharedStorage } from './shared-storage.js';
