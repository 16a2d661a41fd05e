// Questions about a database in place of questions to it: plans, proofs, what a retraction would do, and its own state.
export { explain } from './explain.js';
export { impact } from './impact.js';
export { SystemDatabase } from '../../system-database.js';
export { why } from './why.js';
