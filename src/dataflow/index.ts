// From a plan to running operators: compiled delta joins, fixpoints, aggregates, windows and pulls.
export type { Dataflow } from './dataflow.js';
export { Engine, type SavedNodes, type Stepper } from './engine.js';
export type { Pass } from './kernel.js';
export { resultLimit } from './limits.js';
export type { Crew, Job, Owner } from './morsels.js';
export { Misplanned } from './operator.js';
export { rowOrder } from './row-order.js';
export { statisticsOf } from './statistics.js';
