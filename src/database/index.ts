// One database: its log, transactions, rules, views, history and subscriptions, behind the embedded API.
export { check } from '../admin/check.js';
export { placeholderLogId } from './query/cursors.js';
export { EmbeddedDatabase } from './embedded.js';
export { migrate, type Migration } from '../admin/migrate.js';
export { open, openEmbedded, type OpenOptions } from './open.js';
export type { Caller } from './reads/reads.js';
export { restore } from '../admin/restore.js';
export { type ServerSettings, toSettings, type Tuning } from './settings.js';
