// The package: a database in this process with `open`, or on a server with `connect`.
export * from '../clients/typescript/index.js';
export type { Limits } from './protocol/index.js';
export { open, type OpenOptions } from './database/index.js';
