import {
  atom,
  hasInputs,
  type Literal,
  namesOf,
  type Rule,
  variable,
  variablesOf,
} from '../../language/index.js';
import { connectedTo } from '../rules/hypergraph.js';
import type { Derived } from './demand.js';

/**
 * Stores the computed side of each join that runs through a function:
 *
 *   [?a :email ?e] [(lower-case ?e) ?key] [?b :login ?key]
 *
 * A function cannot be run backwards, so without an index on its result each change to `:login` would scan
 * `:email`. This is the only intermediate result that a join ever stores.
 */
export function splitComputedJoins(derived: Map<string, Derived>): void {
  for (const [name, { rules, aggregates, priority }] of [...derived]) {
    let parts = 0;
    rules.forEach((_, i) => {
      for (let side; (side = computedSide(rules[i].body));) {
        const inside = side;
        const rest = rules[i].body.filter((literal) => !inside.includes(literal));
        const needed = [...namesOf(rules[i].head), ...rest.flatMap(variablesOf)];
        // An aggregate counts bindings, so under one no variable may be projected away.
        const kept = [...new Set(side.flatMap(variablesOf))].filter((v) => aggregates ?? needed.includes(v));
        const part: Rule = { head: kept.map(variable), body: side };
        const relation = `${name} part ${parts++}`;
        derived.set(relation, { arity: kept.length, priority, rules: [part] });
        rules[i] = { head: rules[i].head, body: [atom(relation, part.head), ...rest] };
      }
    });
  }
}

/** Finds connected atoms, and the calls on their variables, that join another atom only through a call's result. */
function computedSide(body: readonly Literal[]): Literal[] | undefined {
  if (!body.some((literal) => literal.kind === 'call' && literal.result)) return undefined;
  const atoms = body.filter((literal) => literal.kind === 'atom' && !literal.negated);
  for (const start of atoms) {
    const side = connectedTo(variablesOf(start), atoms);
    if (side[0] !== start) continue;
    const listed = new Set(side.flatMap(variablesOf));
    const bound = new Set(listed);
    const isFed = (literal: Literal): boolean =>
      literal.kind === 'call' && !side.includes(literal) && hasInputs(literal, bound);
    for (let fed; (fed = body.find(isFed));) {
      side.push(fed);
      for (const name of variablesOf(fed)) bound.add(name);
    }
    const joinsOnResult = (literal: Literal): boolean => {
      const names =
        literal.kind === 'atom' ? variablesOf(literal) : namesOf(literal.result ? [literal.result] : []);
      return names.some((name) => bound.has(name)) && !names.some((name) => listed.has(name));
    };
    if (body.some((literal) => !side.includes(literal) && joinsOnResult(literal))) return side;
  }
  return undefined;
}
