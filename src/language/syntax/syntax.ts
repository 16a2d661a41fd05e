// Queries and rules as they are written: checked for form, but with names not yet resolved.
import type { Aggregate, Term, Variable } from '../program.js';
import type { Place } from '../text/source.js';

/** The symbol `_`. Each occurrence is a distinct variable. */
export const WILDCARD = '_';

export type Binding =
  | Variable
  | { readonly kind: 'tuple'; readonly parts: readonly Binding[] }
  | { readonly kind: 'collection'; readonly element: Binding };

/** A column of a head, or of `:find`. */
export interface Column {
  readonly term: Term;
  readonly aggregate?: Aggregate;
  /** The aggregate's inputs after `term`. */
  readonly further?: readonly Term[];
  readonly pull?: PullPattern;
}

export function headOf(columns: readonly Column[]): Term[] {
  return [...columns.map(({ term }) => term), ...columns.flatMap(({ further }) => further ?? [])];
}

export interface Output {
  readonly target: Variable;
  readonly column: Column;
}

export type Clause = { readonly at: Place } & (
  | { readonly kind: 'pattern'; readonly terms: readonly Term[] }
  | {
      readonly kind: 'call';
      readonly name: string;
      readonly terms: readonly Term[];
      readonly binding?: Binding;
    }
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

export interface RuleSyntax {
  readonly name: string;
  readonly head: readonly Column[];
  readonly clauses: readonly Clause[];
  /** The rule without comments or layout, which is compared to detect a repeated registration. */
  readonly text: string;
  readonly at: Place;
}

export interface PullPattern {
  readonly wildcard: boolean;
  readonly id: boolean;
  readonly fields: readonly PullField[];
}

export interface PullField {
  /** The field's key in the result: `:owner`, or `:_owner` for the reverse direction. */
  readonly key: string;
  readonly attribute: string;
  readonly reverse: boolean;
  /** What to pull from each value: a pattern, or a number, which repeats the enclosing pattern up to that depth. */
  readonly nested?: PullPattern | number;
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
  readonly find: readonly Column[];
  readonly columns: readonly string[];
  readonly with: readonly Variable[];
  readonly inputs: readonly Input[];
  readonly clauses: readonly Clause[];
  readonly rules: readonly RuleSyntax[];
  readonly order: readonly SortKey[];
  readonly window?: Window;
}
