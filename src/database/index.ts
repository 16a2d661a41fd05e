// One database: its log, transactions, rules and subscriptions, behind the embedded API.
export { DEFAULT_LIMITS, type Limits } from '../dataflow/index.js';
export { EmbeddedDatabase } from './embedded.js';
export { open, openEmbedded, type OpenOptions } from './open.js';
