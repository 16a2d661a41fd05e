// From a plan to running operators: compiled delta joins, fixpoints, aggregates, windows and pulls.
export type { Dataflow } from './dataflow.js';
export { Engine, type SavedNodes } from './engine.js';
export type { Pass } from './kernel/kernel.js';
export { resultLimit } from './limits.js';
export type { WorkerPool, Job, Owner } from './kernel/morsels.js';
export { StalePlan } from './operator.js';
export type { PreparedDataflow } from './prepared-dataflow.js';
export { rowOrder } from './row-order.js';
