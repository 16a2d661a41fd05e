// Aggregates with ring payloads: view trees, chains of matrices, running sums and thresholds on them.
export { AggregateOperator } from './aggregate-operator.js';
export { ThresholdRowsOperator } from './threshold-rows-operator.js';
export { ThresholdSumOperator } from './threshold-sum-operator.js';
export { RangeOperator } from './range-operator.js';
