import { type Literal, variablesOf } from '../language/index.js';

/** The literals that a chain of shared variables ties to the given ones, in their order. */
export function connectedTo<T extends Literal>(names: Iterable<string>, literals: readonly T[]): T[] {
  const reached = new Set(names);
  const tied = new Set<Literal>();
  for (const name of reached) {
    for (const literal of literals) {
      if (tied.has(literal) || !variablesOf(literal).includes(name)) continue;
      tied.add(literal);
      for (const other of variablesOf(literal)) reached.add(other);
    }
  }
  return literals.filter((literal) => tied.has(literal));
}
