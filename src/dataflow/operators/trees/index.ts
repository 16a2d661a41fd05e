// Aggregates with ring payloads: view trees, chains of matrices, running sums and thresholds on them.
export { AggregateOperator } from './aggregate-operator.js';
export { PassingOperator } from './passing-operator.js';
export { PassingSumOperator } from './passing-sum-operator.js';
export { RangeOperator } from './range-operator.js';
