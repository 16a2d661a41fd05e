// Estimates of how many rows a join has. They assume that values are spread evenly, and that clauses are independent.
import {
  type Atom,
  type Call,
  isAttribute,
  isVariable,
  type Literal,
  variablesOf,
} from '../../language/index.js';
import type { Statistics } from '../statistics.js';
import { isPositive } from './hypergraph.js';

/** The statistics of an attribute with this many facts are trusted: if it is single-valued, it likely stays so. */
export const MIN_TRUSTED_FACTS = 64;

/** The tests among some literals that need nothing but an atom's variables, and so can filter its rows. */
export function testsOn(atom: Atom, literals: readonly Literal[]): Call[] {
  const names = variablesOf(atom);
  const applies = (literal: Literal): literal is Call =>
    literal.kind === 'call' &&
    !literal.result &&
    !literal.cases &&
    variablesOf(literal).every((name) => names.includes(name));
  return isAttribute(atom.relation) ? literals.filter(applies) : [];
}

/** The average number of an attribute's facts that match an atom, for one binding of the bound variables. */
export function matchesOf(atom: Atom, bound: ReadonlySet<string>, statistics: Statistics): number {
  const { distinct } = statistics.sizes(atom.relation);
  const rows = atom.terms.reduce(
    (count, term, column) =>
      isVariable(term) && bound.has(term.name) ? count / Math.max(1, distinct[column]) : count,
    statistics.count(atom),
  );
  return atom.terms.some(({ kind }) => kind === 'blank') && variablesOf(atom).every((name) => bound.has(name))
    ? Math.min(rows, 1)
    : rows;
}

/**
 * The rows that a join visits in a greedy order, for one binding of the given variables. Undefined if the body reads a
 * derived relation, whose size is not known yet, or an attribute that has no facts yet.
 */
export function joinCost(
  body: readonly Literal[],
  given: Iterable<string>,
  statistics: Statistics,
): number | undefined {
  const [bound, open] = [new Set(given), body.filter(isPositive)];
  if (open.some(({ relation }) => !isAttribute(relation) || statistics.sizes(relation).facts === 0))
    return undefined;
  const shares = new Map(open.map((atom) => [atom, statistics.selectivity(atom, testsOn(atom, body))]));
  let [rows, cost] = [1, 0];
  while (open.length > 0) {
    const matches = open.map((atom) => matchesOf(atom, bound, statistics) * shares.get(atom)!);
    const least = Math.min(...matches);
    for (const name of variablesOf(open.splice(matches.indexOf(least), 1)[0])) bound.add(name);
    cost += rows *= least;
  }
  return cost;
}
