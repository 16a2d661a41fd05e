// From a checked program to a plan: inlining, demand, factoring, sharing, and the order of each join.
export { hasBlank, planJoin, type Proposer, type Step } from './join.js';
export { dereference, isInternal, type Member, type Plan, type PlanNode } from './plan.js';
export { planQuery, pulledAttributes } from './plan-query.js';
export { substitute } from './simplify.js';
export type { Statistics } from './statistics.js';
