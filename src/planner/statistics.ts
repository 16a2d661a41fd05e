import type { Atom, Call } from '../language/index.js';
import type { Plan } from './plan.js';

/** What the planner may ask about the present data. The answers affect speed, never results. */
export interface Statistics {
  /** An upper bound on the number of rows that match an atom's constants. */
  count(atom: Atom): number;
  /** The estimated share of an attribute's facts that pass some tests, which use only the atom's variables. */
  selectivity(atom: Atom, tests: readonly Call[]): number;
  /** How many facts an attribute has, and how many distinct entities and values. */
  sizes(attribute: string): { readonly facts: number; readonly distinct: readonly [number, number] };
  /** Whether an attribute is declared to have at most one value for each entity. */
  isSingleValued(relation: string): boolean;
}

/** What the planner needs from the engine. */
export interface PlanEnvironment {
  readonly statistics: Statistics;
  /** The number of rows of a derived relation, if the engine maintains it. Absent if the engine maintains none. */
  readonly liveRows?: (reference: string) => number | undefined;
  /** The plans of the live results whose definitions have a signature. */
  readonly livePlans?: (signature: string) => Iterable<Plan>;
  /** Throws if the caller has cancelled, or its deadline has passed. */
  readonly poll: () => void;
}
