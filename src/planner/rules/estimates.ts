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
/** A constant is selective if it matches at most one in this many of its attribute's facts. */
export const SELECTIVE = 8;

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

/**
 * The average number of rows that match an atom, for one binding of the bound variables. The distinct values in a derived
 * relation are not known, so they are taken from the attributes that its variables join with in `body`.
 */
export function matchesOf(
  atom: Atom,
  bound: ReadonlySet<string>,
  statistics: Statistics,
  body: readonly Atom[] = [],
): number {
  const distinctIn = ({ relation }: Atom, column: number): number =>
    statistics.sizes(relation).distinct[column];
  const domainOf = (name: string): number =>
    Math.max(
      ...body
        .filter(({ relation }) => isAttribute(relation))
        .flatMap((other) =>
          other.terms.map((term, column) =>
            isVariable(term) && term.name === name ? distinctIn(other, column) : 0,
          ),
        ),
      0,
    ) || statistics.count(atom);
  const rows = atom.terms.reduce((count, term, column) => {
    if (!isVariable(term) || !bound.has(term.name)) return count;
    return count / Math.max(1, isAttribute(atom.relation) ? distinctIn(atom, column) : domainOf(term.name));
  }, statistics.count(atom));
  return variablesOf(atom).every((name) => bound.has(name)) ? Math.min(rows, 1) : rows;
}

/** The `cost` of `estimateJoin`. */
export function joinCost(...join: Parameters<typeof estimateJoin>): number | undefined {
  return estimateJoin(...join)?.cost;
}

/** At most how many distinct values a variable has, by the attributes that it occurs in. */
export function distinctValues(name: string, body: readonly Literal[], statistics: Statistics): number {
  const atoms = body.filter(isPositive).filter(({ relation }) => isAttribute(relation));
  return Math.min(
    ...atoms.flatMap(({ relation, terms }) =>
      terms.map((term, column) =>
        isVariable(term) && term.name === name ? statistics.sizes(relation).distinct[column] : Infinity,
      ),
    ),
  );
}

/** Whether an attribute has enough facts to be trusted, and no entity with two values, or is declared to have none. */
export function staysSingleValued(relation: string, statistics: Statistics): boolean {
  if (!isAttribute(relation)) return false;
  if (statistics.isSingleValued(relation)) return true;
  const { facts, distinct } = statistics.sizes(relation);
  return facts >= MIN_TRUSTED_FACTS && distinct[0] === facts;
}

/**
 * The rows that a join gives, and those that it visits in a greedy order, for one binding of the given variables. If there
 * is a `start`, the join begins by scanning that atom. Undefined if a relation is empty, or its size is not known yet.
 */
export function estimateJoin(
  body: readonly Literal[],
  given: Iterable<string>,
  statistics: Statistics,
  start?: Atom,
): { rows: number; cost: number } | undefined {
  const atoms: readonly Atom[] = body.filter(isPositive);
  const isKnown = (atom: Atom): boolean =>
    isAttribute(atom.relation)
      ? statistics.sizes(atom.relation).facts > 0
      : statistics.count(atom) > 0 && statistics.count(atom) < Infinity;
  if (!atoms.every(isKnown)) return undefined;
  const [bound, open] = [new Set(given), [...atoms]];
  const shares = new Map(open.map((atom) => [atom, statistics.selectivity(atom, testsOn(atom, body))]));
  let [rows, cost] = [1, start ? statistics.count(start) : 0];
  for (let first = start; open.length > 0; first = undefined) {
    const joined = open.filter((atom) => variablesOf(atom).some((name) => bound.has(name)));
    const candidates = first ? [first] : joined.length > 0 ? joined : open;
    const matches = candidates.map((atom) => matchesOf(atom, bound, statistics, atoms) * shares.get(atom)!);
    const least = Math.min(...matches);
    const [next] = open.splice(open.indexOf(candidates[matches.indexOf(least)]), 1);
    for (const name of variablesOf(next)) bound.add(name);
    cost += rows *= least;
  }
  return { rows, cost };
}
