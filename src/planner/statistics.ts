import type { Atom } from '../language/index.js';

/** What the planner may ask about the present data. The answers affect speed, never results. */
export interface Statistics {
  /** At most how many rows match an atom's constants. */
  count(atom: Atom): number;
  /** Whether each entity has at most one value for this relation. */
  isSingleValued(relation: string): boolean;
}
