// From a plan to running operators: compiled delta joins, fixpoints, aggregates, windows and pulls.
export type { Dataflow } from './dataflow.js';
export { Engine, type SavedNodes, type Stepper } from './engine.js';
export { resultLimit } from './limits.js';
export { Misplanned } from './operator.js';
export { rowOrder } from './row-order.js';
