// From a checked program to a plan: inlining, demand, factoring, view trees, sharing, and the order of each join.
export { polynomialsOf } from './aggregates/arithmetic.js';
export { printLiteral } from './rules/canonical.js';
export { areEquivalent } from './rules/equivalence.js';
export { isPositive } from './rules/hypergraph.js';
export { hasBlank, type Proposer, type Step } from './joins/join-order.js';
export { type PhysicalNode, planNodeJoins, planRuleJoins, type RuleJoins } from './joins/node-joins.js';
export { inputsOf, rulesOf } from './nodes/nodes.js';
export { dereference, hasFirstPass, isInternal, reference, specialisedNodes, templateAtom } from './plan.js';
export type { Layout, Member, Plan, PlanNode, Running, Threshold, Tree, ViewPlan } from './plan.js';
export { attributesRead, hasWildcard, type PlanOptions, planQuery, pulledAttributes } from './plan-query.js';
export { substitute } from './rules/simplify.js';
export type { PlanEnvironment, Statistics } from './statistics.js';
