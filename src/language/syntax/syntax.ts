// Queries and rules as they are written: checked for form, but with names not yet resolved.
import { type Datum, toEdn } from '../../protocol/index.js';
import type { Aggregate, Constant, Term, Variable } from '../program.js';
import type { Place } from '../text/source.js';

/** The symbol `_`. Each occurrence is a distinct variable. */
export const WILDCARD = '_';

export type Binding =
  | Variable
  | { readonly kind: 'tuple'; readonly parts: readonly Binding[] }
  | { readonly kind: 'collection'; readonly element: Binding };

export function bindingVariables(binding: Binding): Variable[] {
  if (binding.kind === 'variable') return [binding];
  return binding.kind === 'tuple'
    ? binding.parts.flatMap(bindingVariables)
    : bindingVariables(binding.element);
}

/** The variables to which a binding gives only one value. */
export function singleVariables(binding: Binding): Variable[] {
  if (binding.kind === 'variable') return [binding];
  return binding.kind === 'tuple' ? binding.parts.flatMap(singleVariables) : [];
}

/** A call of a function, or of an aggregate. */
export interface Application {
  readonly kind: 'application';
  readonly name: string;
  readonly args: readonly Expression[];
  readonly aggregate?: Aggregate;
  readonly at: Place;
}

export type Expression = Term | Application;

/** Functions that evaluate only the arguments that they need, with their least and most arguments. */
export const CONDITIONALS: ReadonlyMap<string, { least: number; most: number }> = new Map([
  ['if', { least: 2, most: 3 }],
  ['and', { least: 1, most: Infinity }],
  ['or', { least: 1, most: Infinity }],
  ['not', { least: 1, most: 1 }],
]);

/** Functions that read facts. They take an entity and then attributes, and are lowered to patterns. */
export const LOOKUPS: ReadonlyMap<string, { least: number; most: number }> = new Map([
  ['missing?', { least: 2, most: 2 }],
  ['get-else', { least: 3, most: 3 }],
  ['get-some', { least: 2, most: 17 }],
]);

export function isApplication(expression: Expression): expression is Application {
  return expression.kind === 'application';
}

export function aggregateOf(expression: Expression): Aggregate | undefined {
  return isApplication(expression) ? expression.aggregate : undefined;
}

/** An expression and all those within it, outermost first. */
export function partsOf(expression: Expression): Expression[] {
  return isApplication(expression) ? [expression, ...expression.args.flatMap(partsOf)] : [expression];
}

export function leavesOf(expression: Expression): Term[] {
  return isApplication(expression) ? expression.args.flatMap(leavesOf) : [expression];
}

export function mapLeaves<T extends Expression>(expression: T, convert: (term: Term) => Term): T {
  if (!isApplication(expression)) return convert(expression) as T;
  return { ...expression, args: expression.args.map((arg) => mapLeaves(arg, convert)) };
}

/** The list and the variable of a test such as `(contains? [1 2] ?x)`. Undefined for any other call. */
export function membershipOf({
  name,
  args: [list, element],
}: Application): { items: Datum[]; element: Variable } | undefined {
  if (name !== 'contains?' || list.kind !== 'constant' || element.kind !== 'variable') return undefined;
  return Array.isArray(list.value) ? { items: list.value, element } : undefined;
}

export function hasAggregate(expression: Expression): boolean {
  return partsOf(expression).some(aggregateOf);
}

/** Equal expressions, and only those, have the same text. */
export function textOf(expression: Expression): string {
  if (expression.kind === 'constant') return toEdn(expression.value);
  if (!isApplication(expression)) return expression.kind === 'blank' ? WILDCARD : expression.name;
  const { name, args, aggregate } = expression;
  return `(${name}${aggregate ? JSON.stringify(aggregate) : ''} ${args.map(textOf).join(' ')})`;
}

/** The head of a rule with these columns. An aggregate's first input takes its place, and its others come last. */
export function headOf(columns: readonly Expression[]): Expression[] {
  const inputs = columns.map((column) =>
    isApplication(column) && column.aggregate ? column.args : [column],
  );
  return [...inputs.map(([first]) => first), ...inputs.flatMap((all) => all.slice(1))];
}

export interface Output {
  readonly target: Variable;
  readonly column: Application;
}

export type Clause = { readonly at: Place } & (
  | { readonly kind: 'pattern'; readonly terms: readonly Term[] }
  | { readonly kind: 'call'; readonly expression: Application; readonly binding?: Binding }
  | { readonly kind: 'rule'; readonly name: string; readonly terms: readonly Term[] }
  | { readonly kind: 'not'; readonly listed?: readonly Variable[]; readonly clauses: readonly Clause[] }
  | {
      readonly kind: 'or';
      readonly listed?: readonly Variable[];
      readonly branches: readonly (readonly Clause[])[];
    }
  | {
      readonly kind: 'aggregate';
      readonly listed: readonly Variable[];
      readonly outputs: readonly Output[];
      readonly clauses: readonly Clause[];
    }
);

/** The clauses of a body and all those nested in them. */
export function clausesIn(clauses: readonly Clause[]): Clause[] {
  return clauses.flatMap((clause) => {
    const inner = clause.kind === 'or' ? clause.branches.flat() : 'clauses' in clause ? clause.clauses : [];
    return [clause, ...clausesIn(inner)];
  });
}

export interface RuleSyntax {
  readonly name: string;
  readonly head: readonly Expression[];
  readonly clauses: readonly Clause[];
  /** The rule without comments or layout, which is compared to detect a repeated registration. */
  readonly text: string;
  readonly at: Place;
}

export interface PullPattern {
  readonly wildcard: boolean;
  readonly id: boolean;
  /** The key of the id in the result, if that is not `:db/id`. */
  readonly idKey?: string;
  readonly fields: readonly PullField[];
}

export interface PullField {
  /** The field's key in the result: `:owner`, `:_owner` for the reverse direction, or the name after `:as`. */
  readonly key: string;
  readonly attribute: string;
  readonly reverse: boolean;
  /** What to pull from each value: a pattern, or a number, which repeats the enclosing pattern up to that depth. */
  readonly nested?: PullPattern | number;
  /** The most values to pull. */
  readonly limit?: number;
  /** The result for an entity without a value. */
  readonly otherwise?: Constant;
}

export interface SortKey {
  readonly column: number;
  readonly descending: boolean;
}

export interface Window {
  readonly offset: number;
  readonly limit: number;
}

export interface Input {
  readonly binding: Binding;
  readonly text: string;
}

export interface QuerySyntax {
  /** The elements of `:find`, followed by the `hidden` ones, which only `:order-by` has. */
  readonly find: readonly Expression[];
  readonly hidden: number;
  /** For each of `find`, what to pull from its entity, if anything. */
  readonly pulls: readonly (PullPattern | undefined)[];
  readonly columns: readonly string[];
  readonly having: readonly Application[];
  readonly with: readonly Variable[];
  readonly inputs: readonly Input[];
  readonly clauses: readonly Clause[];
  readonly rules: readonly RuleSyntax[];
  readonly order: readonly SortKey[];
  readonly window?: Window;
}
