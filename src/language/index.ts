// From text to a checked program: reading EDN, parsing, lowering to flat rules, stratification and safety.
export { type Builtin, BUILTINS, EACH, NTH, OPERAND } from './builtins.js';
export { Program } from './checked-program.js';
export { stronglyConnected } from './components.js';
export { MAX_BODY_LENGTH } from './lower.js';
export { Undefined } from './numbers.js';
export { formAt } from './outline.js';
export { type ParameterRows, Parameters, valueIn } from './parameters.js';
export { parseQuery } from './parse-query.js';
export { parseRules } from './parse-rules.js';
export * from './program.js';
export { checkQuery, checkSharedQuery, type Query } from './query.js';
export { define, type Definition, RuleSet } from './rule-set.js';
export type { Mode } from './safety.js';
export { shapeOf } from './shape.js';
export { displayName, type Stratum } from './strata.js';
export type { Binding, PullField, PullPattern, QuerySyntax, SortKey, Window } from './syntax.js';
