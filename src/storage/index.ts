// Durable bytes: the log, checkpoints and backups. Nothing here knows what a record means.
export { Archives, type Section } from './archives.js';
export { loadBackup, writeBackup } from './backup.js';
export { type Checkpoint, Checkpoints } from './checkpoints.js';
export { openDisk } from './folders.js';
export type { Apply, Log, Reach } from './log.js';
export type { NatsOptions } from './nats/options.js';
export * from './shared/index.js';
export { openStorage, type Storage } from './storage.js';
export { closeDisk, damaged, type Disk } from './store.js';
export { StoreLog } from './store-log.js';
export { syncFolder } from './sync.js';
