// Durable bytes. Nothing here knows what a record means.
export { ByteReader, ByteWriter } from './bytes.js';
export { openLevelStore } from './level-store.js';
export type { Log } from './log.js';
export type { Store } from './store.js';
export { openStoreLog } from './store-log.js';
