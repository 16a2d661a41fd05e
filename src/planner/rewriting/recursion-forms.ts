// The properties of a recursive predicate that decide which arguments are worth passing to it.
import {
  isAttribute,
  isDerived,
  isVariable,
  type Literal,
  type Mode,
  namesOf,
  type Program,
} from '../../language/index.js';
import { MIN_TRUSTED_FACTS } from '../rules/estimates.js';
import { isPositive } from '../rules/hypergraph.js';
import type { Statistics } from '../statistics.js';

/** An attribute forms chains if its entities and its values both have fewer facts than this, on average. */
const BRANCHING = 1.25;

function recursiveCalls(name: string, body: readonly Literal[], program: Program): Literal[] {
  return body.filter(
    (literal) => isDerived(literal) && program.stratum(literal.relation) === program.stratum(name),
  );
}

/**
 * With all its arguments bound, a rule that recurses twice demands the closure of all that it reaches. With its last
 * argument free, it can be factored, so this returns that mode instead.
 */
export function factorableMode(name: string, mode: Mode, program: Program): Mode {
  const recursesTwice = program
    .predicate(name)
    .rules.some(({ body }) => recursiveCalls(name, body, program).length > 1);
  if (mode.length < 2 || !mode.every(Boolean) || !recursesTwice) return mode;
  const freed = mode.with(-1, false);
  return program.safety.allows(name, freed) ? freed : mode;
}

/** Whether a recursion follows only attributes that form chains, so that a walk from any row may be very long. */
export function followsChains(name: string, program: Program, statistics: Statistics): boolean {
  const steps = program
    .stratum(name)
    .members.flatMap(({ rules }) => rules)
    .filter(({ body }) => recursiveCalls(name, body, program).length > 0);
  const sizes = steps
    .flatMap(({ body }) => body.filter(isPositive))
    .filter(({ relation }) => isAttribute(relation))
    .map(({ relation }) => statistics.sizes(relation));
  return (
    sizes.length > 0 &&
    sizes.every(
      ({ facts, distinct }) => facts >= MIN_TRUSTED_FACTS && facts < BRANCHING * Math.min(...distinct),
    )
  );
}

/** Whether a recursive predicate hands some of its arguments unchanged to all its recursive calls. */
export function passesThrough(name: string, mode: Mode, program: Program): boolean {
  const calls = new Map([[`${name} ${mode.join()}`, { name, mode }]]);
  for (const caller of calls.values()) {
    for (const { head, body } of program.predicate(caller.name).rules) {
      const kept = new Set(namesOf(head.filter((_, i) => caller.mode[i])));
      for (const { relation, terms } of body.filter(isDerived)) {
        if (program.stratum(relation) !== program.stratum(name)) continue;
        const passed = terms.map((term) => isVariable(term) && kept.has(term.name));
        if (namesOf(terms.filter((_, i) => passed[i])).length < kept.size) return false;
        calls.set(`${relation} ${passed.join()}`, { name: relation, mode: passed });
      }
    }
  }
  return true;
}
