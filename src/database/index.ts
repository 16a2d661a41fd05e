// One database: its log, transactions, rules, views, history and subscriptions, behind the embedded API.
export { check } from './check.js';
export { placeholderLineage } from './cursors.js';
export { EmbeddedDatabase } from './embedded.js';
export { migrate, type Migration } from './migrate.js';
export { open, openEmbedded, type OpenOptions } from './open.js';
export type { Caller } from './reads.js';
export { restore } from './restore.js';
export { type ServerSettings, toSettings, type Tuning } from './settings.js';
