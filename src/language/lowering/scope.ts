// Which variables a nested clause shares with its surroundings.
import { isVariable, type Term, type Variable } from '../program.js';
import { bindingVariables, type Clause, leavesOf, WILDCARD } from '../syntax/syntax.js';

/** The first occurrence of each named variable. */
export function distinctVariables(terms: readonly Term[]): Variable[] {
  const first = new Map<string, Variable>();
  for (const term of terms.filter(isVariable)) if (!first.has(term.name)) first.set(term.name, term);
  first.delete(WILDCARD);
  return [...first.values()];
}

/**
 * The variables that a clause brings into the enclosing scope. A `not` or an `or` that lists its variables brings the
 * listed ones. Without a list, a `not` brings none, and an `or` brings those that all its branches expose.
 */
export function exposed(clause: Clause): Variable[] {
  if (clause.kind === 'not' && !clause.listed) return [];
  if (clause.kind !== 'or' || clause.listed) return mentioned(clause);
  const [first, ...others] = clause.branches.map((branch) => distinctVariables(branch.flatMap(exposed)));
  return first.filter(({ name }) => others.every((branch) => branch.some((other) => other.name === name)));
}

/** The variables of a clause that its surroundings could share. */
export function mentioned(clause: Clause): Variable[] {
  switch (clause.kind) {
    case 'pattern':
    case 'rule':
      return distinctVariables(clause.terms);
    case 'call':
      return distinctVariables([
        ...leavesOf(clause.expression),
        ...(clause.binding ? bindingVariables(clause.binding) : []),
      ]);
    case 'not':
      return distinctVariables(clause.listed ?? clause.clauses.flatMap(mentioned));
    case 'or':
      return distinctVariables(clause.listed ?? clause.branches.flat().flatMap(mentioned));
    case 'aggregate':
      return distinctVariables([...clause.listed, ...clause.outputs.map(({ target }) => target)]);
  }
}
