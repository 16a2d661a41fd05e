// From text to a checked program: reading EDN, parsing, lowering to flat rules, stratification and safety.
export { type Builtin, BUILTINS, EACH, NTH, OPERAND, type Outcome } from './functions/builtins.js';
export { Program } from './checking/checked-program.js';
export { stronglyConnected } from './checking/components.js';
export { MAX_BODY_LENGTH } from './lowering/lower.js';
export { Undefined } from './functions/numbers.js';
export { formAt } from './text/outline.js';
export { type ParameterRows, Parameters, valueIn } from './lowering/parameters.js';
export { parseQuery } from './syntax/parse-query.js';
export { parseRules } from './syntax/parse-rules.js';
export * from './program.js';
export { checkQuery, checkSharedQuery, type Query } from './checking/query.js';
export { define, type Definition, RuleSet } from './checking/rule-set.js';
export type { Mode } from './checking/safety.js';
export { type Naming, refineColours } from './syntax/colour-refinement.js';
export { shapeOf } from './syntax/shape.js';
export { instanceOf } from './syntax/template.js';
export { displayName, type Stratum } from './checking/strata.js';
export type { Binding, PullField, PullPattern, QuerySyntax, SortKey, Window } from './syntax/syntax.js';
