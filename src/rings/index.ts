// Payloads that add, negate and multiply exactly, and the aggregates that are read from them.
export * as exactly from './exact.js';
export type { Exact } from './exact.js';
export { Payloads } from './payloads.js';
export { plus, type Polynomial, power, scalar, times } from './polynomial.js';
export { COUNT, type Embedding, type Lift, Ring } from './ring.js';
export { DEGREES, Statistic, type StatisticName, TOO_LARGE } from './statistic.js';
export { isExactProduct, sumError } from './exact.js';
