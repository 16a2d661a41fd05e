// One database: its transactions, live results, reads, history and durability, behind `Core`.
export { Core } from './core.js';
export { recoverReplica } from './durability/replica.js';
export { EmbeddedDatabase } from './embedded.js';
export { open, openCore, type OpenOptions, recoverCore } from './open.js';
export { placeholderLogId } from './query/cursors.js';
export type { Caller } from './query/caller.js';
export { type ServerSettings, toSettings, type Tuning } from './settings.js';
