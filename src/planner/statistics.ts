import type { Atom } from '../language/index.js';

/** What the planner may ask about the present data. The answers affect speed, never results. */
export interface Statistics {
  /** An upper bound on the number of rows that match an atom's constants. */
  count(atom: Atom): number;
  /** How many facts an attribute has, and how many distinct entities and values. */
  sizes(attribute: string): { readonly facts: number; readonly distinct: readonly [number, number] };
  /** Whether an attribute is declared to have at most one value for each entity. */
  isSingleValued(relation: string): boolean;
}
