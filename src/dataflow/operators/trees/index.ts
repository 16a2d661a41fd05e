// Operators that keep aggregates up to date by storing partial aggregates, instead of the rows of a join: aggregates
// over joins, running aggregates, and threshold tests on running sums.
export { AggregateOperator } from './aggregate-operator.js';
export { ThresholdRowsOperator } from './threshold-rows-operator.js';
export { ThresholdSumOperator } from './threshold-sum-operator.js';
export { RangeOperator } from './range-operator.js';
