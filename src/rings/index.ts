// Arithmetic that can be undone exactly, which is what maintaining an aggregate under retractions needs.
export { ExactSums } from './exact-sums.js';
export { ONE, quotient, toFixed } from './fixed-point.js';
