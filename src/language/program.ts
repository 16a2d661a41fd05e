// The core language that all text is lowered to: rules whose bodies are flat conjunctions.
import { type Datum, toEdn } from '../protocol/index.js';
import type { Place } from './text/source.js';

export interface Variable {
  readonly kind: 'variable';
  readonly name: string;
  /** The name that the user wrote, if the variable has been renamed. */
  readonly label?: string;
  readonly at?: Place;
}

export interface Constant {
  readonly kind: 'constant';
  readonly value: Datum;
}

/** A variable, a constant or a blank. A blank only requires that a value exists, so it does not multiply bindings. */
export type Term = Variable | Constant | { readonly kind: 'blank' };

export interface Atom {
  readonly kind: 'atom';
  /** An attribute, with its colon, or the name of a predicate. */
  readonly relation: string;
  readonly terms: readonly Term[];
  readonly negated: boolean;
  readonly at?: Place;
}

export interface Call {
  readonly kind: 'call';
  /** A key of `BUILTINS`, or a text that identifies the `cases`. */
  readonly name: string;
  /**
   * Set for a conditional, and for an expression that the planner made from an `or`, a `not` or a rule. The first case
   * whose body holds decides. Its head has a term for each of `terms`, and then one for `result`. Its body has only
   * calls, in the order to run them.
   */
  readonly cases?: readonly Case[];
  readonly terms: readonly Term[];
  /** The term that the result binds. Without it the call is a filter, which fails on `false` or on no result. */
  readonly result?: Term;
  readonly negated: boolean;
  readonly at?: Place;
}

export interface Case extends Rule {
  readonly body: readonly Call[];
}

export type Literal = Atom | Call;

export interface Rule {
  readonly head: readonly Term[];
  readonly body: readonly Literal[];
  /** The rule's source text. A generated rule has none. */
  readonly text?: string;
}

export const AGGREGATES = [
  'count',
  'count-distinct',
  'sum',
  'avg',
  'min',
  'max',
  'median',
  'variance',
  'stddev',
  'distinct',
  'covariance',
  'cofactor',
  'regression',
] as const;

export interface Aggregate {
  readonly name: (typeof AGGREGATES)[number];
  /** The n of `(min n ?x)` and `(max n ?x)`. */
  readonly limit?: number;
  /** How many inputs the aggregate has after its first. They follow the columns in each rule's head, in order. */
  readonly further?: number;
}

/** For each column, its aggregate, or undefined if it is part of the group's key. */
export type Aggregates = readonly (Aggregate | undefined)[];

/** The construct that a predicate was lowered from. Only a `rule` has a name that the user knows. */
export type Origin = 'rule' | 'query' | 'or' | 'not' | 'aggregate' | 'builtin';

/** A set of tuples, defined by the union of some rules. With aggregates, one tuple for each group. */
export interface Predicate {
  readonly name: string;
  readonly origin: Origin;
  readonly arity: number;
  readonly rules: readonly Rule[];
  readonly aggregates?: Aggregates;
  /** Whether the first rule reads an aggregate, and the second supplies zeros for the groups that it has no row for. */
  readonly fillsZeros?: boolean;
  /** Constant tuples, in place of rules. */
  readonly rows?: readonly (readonly Datum[])[];
  /** Set if `rows` are a shared query's parameters, which change as members join and leave. See `Parameters`. */
  readonly parameters?: { readonly name: string; readonly place: number };
}

export const BLANK: Term = { kind: 'blank' };
export const variable = (name: string): Variable => ({ kind: 'variable', name });
export const constant = (value: Datum): Constant => ({ kind: 'constant', value });

export function atom(relation: string, terms: readonly Term[], at?: Place): Atom {
  return { kind: 'atom', relation, terms, negated: false, at };
}

export function call(name: string, terms: readonly Term[], result?: Term, at?: Place): Call {
  return { kind: 'call', name, terms, result, negated: false, at };
}

/** A rule with an atom (entity, attribute, value) on this relation is expanded into one rule for each attribute. */
export const EACH_ATTRIBUTE = ':each attribute';

const FACT = ['?e', '?a', '?v'].map(variable);

/** The predicate that a pattern with a variable attribute reads. */
export const ALL_FACTS: Predicate = {
  name: 'all facts',
  origin: 'builtin',
  arity: 3,
  rules: [{ head: FACT, body: [atom(EACH_ATTRIBUTE, FACT)] }],
};

/** Prints data that may hold constants, whose values JSON alone would confuse or refuse. Labels are left out. */
export function toJson(data: unknown): string {
  return JSON.stringify(data, function (this: Record<string, unknown>, key, item: unknown) {
    if (key === 'label') return undefined;
    return key === 'value' ? toEdn(this.value as Datum) : item;
  });
}

export function isAttribute(relation: string): boolean {
  return relation.startsWith(':');
}

/** Whether a literal is an atom that reads a predicate, rather than an attribute. */
export function isDerived(literal: Literal): literal is Atom {
  return literal.kind === 'atom' && !isAttribute(literal.relation);
}

export function isVariable(term: Term | undefined): term is Variable {
  return term?.kind === 'variable';
}

export function termsOf(literal: Literal): readonly Term[] {
  return literal.kind === 'call' && literal.result ? [...literal.terms, literal.result] : literal.terms;
}

/** The distinct variables among some terms. */
export function namesOf(terms: readonly Term[]): string[] {
  return [...new Set(terms.filter(isVariable).map(({ name }) => name))];
}

/** The planner asks for a literal's variables many times, and literals never change. */
const variables = new WeakMap<Literal, readonly string[]>();

export function variablesOf(literal: Literal): readonly string[] {
  let names = variables.get(literal);
  if (!names) variables.set(literal, (names = namesOf(termsOf(literal))));
  return names;
}

export function isBound(term: Term, bound: ReadonlySet<string>): boolean {
  return term.kind === 'constant' || (term.kind === 'variable' && bound.has(term.name));
}

/** Whether all the inputs of a call or a negation are bound. */
export function hasInputs(literal: Literal, bound: ReadonlySet<string>): boolean {
  return literal.terms.every((term) => term.kind === 'blank' || isBound(term, bound));
}

export function mapTerms<T extends Literal>(literal: T, convert: (term: Term) => Term): T {
  const result = literal.kind === 'call' && literal.result ? { result: convert(literal.result) } : {};
  return { ...literal, terms: literal.terms.map(convert), ...result };
}

/** Whether the aggregates are a single `min` or `max`, which is the only case that may be recursive. */
export function isExtremum(aggregates: Aggregates): boolean {
  const [first, ...others] = aggregates.filter((aggregate) => aggregate !== undefined);
  return others.length === 0 && first.limit === undefined && (first.name === 'min' || first.name === 'max');
}

/** For each aggregate, the positions of its inputs in a rule's head. */
export function inputPlaces(aggregates: Aggregates): number[][] {
  let next = aggregates.length;
  return aggregates.flatMap((aggregate, column) =>
    aggregate ? [[column, ...Array.from({ length: aggregate.further ?? 0 }, () => next++)]] : [],
  );
}
