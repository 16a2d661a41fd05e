// A rule that recurses twice, as in (path ?a ?x) (path ?x ?b), has a derivation for every ?x on the way, and finding
// them needs the whole closure. Most rows also have a linear proof, in which all calls but the last use a base case.
import { isDerived, type Literal, type Predicate, Program, type Stratum } from '../../../language/index.js';

/** Names a predicate's linear copy, which derives a subset of its rows. The `exits` copy has only its base cases. */
export const linearOf = (name: string): string => `${name} linear`;
const exitsOf = (name: string): string => `${name} exits`;

export interface Linearised {
  readonly program: Program;
  /** For each copy, the name of its original. */
  readonly originals: ReadonlyMap<string, string>;
}

/** Adds a linear copy of each non-linear recursion. The original predicates do not call the copies. */
export function withLinearCopies(program: Program): Linearised {
  const all = new Map(Array.from(program.predicates(), (predicate) => [predicate.name, predicate]));
  const originals = new Map<string, string>();
  for (const stratum of program.strata()) {
    for (const [original, copy] of copiesOf(stratum, program)) {
      all.set(copy.name, copy);
      originals.set(copy.name, original);
    }
  }
  return { program: originals.size > 0 ? new Program([...all.values()], all) : program, originals };
}

function copiesOf(stratum: Stratum, program: Program): [string, Predicate][] {
  const recurses = (literal: Literal): boolean =>
    isDerived(literal) && program.stratum(literal.relation) === stratum;
  const { members } = stratum;
  const isLinear = members.every(({ rules }) => rules.every(({ body }) => body.filter(recurses).length < 2));
  // A `min` or `max` over a subset of the derivations could differ from the true one.
  if (isLinear || members.some(({ aggregates }) => aggregates)) return [];
  return members.flatMap((member): [string, Predicate][] => {
    const { name, rules } = member;
    const linear = rules.map((rule) => {
      const last = rule.body.findLastIndex(recurses);
      const body = rule.body.map((literal, i) =>
        isDerived(literal) && recurses(literal)
          ? { ...literal, relation: (i === last ? linearOf : exitsOf)(literal.relation) }
          : literal,
      );
      return { ...rule, body };
    });
    return [
      [name, { ...member, name: linearOf(name), rules: linear }],
      [name, { ...member, name: exitsOf(name), rules: rules.filter(({ body }) => !body.some(recurses)) }],
    ];
  });
}
