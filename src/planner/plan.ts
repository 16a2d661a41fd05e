// A plan is plain data: a list of nodes, each of which maintains one or more relations.
//
// A node's key is a hash of all that determines its contents, its inputs' keys included. Two plans that
// need the same relation therefore name it alike, whatever their variable names and clause order, and the
// engine runs the node once.
import type { Aggregates, PullPattern, Rule, SortKey, Window } from '../language/index.js';
import type { Datum } from '../protocol/index.js';

/** One of the relations that a rules node derives. */
export interface Member {
  readonly arity: number;
  readonly aggregates?: Aggregates;
  /** A member gains no row while one of lower priority has rows to gain. See `Fixpoint`. */
  readonly priority: number;
  readonly rules: readonly Rule[];
}

export type NodeBody =
  /** Predicates that depend on one another, or one that is not recursive. */
  | { readonly kind: 'rules'; readonly members: readonly Member[] }
  | { readonly kind: 'values'; readonly arity: number; readonly rows: readonly (readonly Datum[])[] }
  /** From entities to (entity, map) pairs. */
  | { readonly kind: 'pull'; readonly input: string; readonly pattern: PullPattern }
  | {
      readonly kind: 'window';
      readonly input: string;
      readonly order: readonly SortKey[];
      readonly window: Window;
    };

export type PlanNode = NodeBody & { readonly key: string };

export interface Plan {
  /** Each comes after those that it reads. */
  readonly nodes: readonly PlanNode[];
  readonly output: string;
  /** The attributes that the query names. */
  readonly attributes: readonly string[];
}

/** How a plan names a derived relation. The key is empty for a member of the node that does the naming. */
export function reference(key: string, member: number): string {
  return `${key}.${member}`;
}

export function dereference(name: string): { key: string; member: number } {
  const [key, member] = name.split('.');
  return { key, member: Number(member) };
}

export function isInternal(relation: string): boolean {
  return relation.startsWith('.');
}
