// A body as a hypergraph: its variables are the nodes, and each literal is an edge.
import { type Atom, type Call, hasInputs, type Literal, variablesOf } from '../../language/index.js';

/** The literals that are connected to the given variables through shared variables, in their original order. */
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

export function isPositive(literal: Literal): literal is Atom & { negated: false } {
  return literal.kind === 'atom' && !literal.negated;
}

/** Whether a literal is a test of several variables, such as `[(< ?a ?b)]`. */
export function comparesVariables(literal: Literal): literal is Call {
  return literal.kind === 'call' && !literal.result && variablesOf(literal).length > 1;
}

export function allVariables(literals: readonly Literal[]): string[] {
  return [...new Set(literals.flatMap(variablesOf))];
}

/** The given variables, those of each literal that `follows` from the ones known so far, and so on. */
export function closureOf(
  given: Iterable<string>,
  literals: readonly Literal[],
  follows: (literal: Literal, known: ReadonlySet<string>) => boolean,
): Set<string> {
  const known = new Set(given);
  for (let size = -1; size < known.size;) {
    size = known.size;
    for (const literal of literals) {
      if (follows(literal, known)) for (const name of variablesOf(literal)) known.add(name);
    }
  }
  return known;
}

/** The connected components of a body once some variables are removed. Literals left with no variable are omitted. */
export function partsWithout(removed: ReadonlySet<string>, literals: readonly Literal[]): Literal[][] {
  let parts: { names: Set<string>; members: Set<Literal> }[] = [];
  for (const literal of literals) {
    const names = variablesOf(literal).filter((name) => !removed.has(name));
    if (names.length === 0) continue;
    const touched = parts.filter((part) => names.some((name) => part.names.has(name)));
    const merged = {
      names: new Set([...names, ...touched.flatMap((part) => [...part.names])]),
      members: new Set([literal, ...touched.flatMap((part) => [...part.members])]),
    };
    parts = [...parts.filter((part) => !touched.includes(part)), merged];
  }
  return parts.map(({ members }) => literals.filter((literal) => members.has(literal)));
}

/** Whether the literals bind all their own variables, and so can be evaluated without the rest of the body. */
export function isSelfContained(literals: readonly Literal[]): boolean {
  const bound = new Set(allVariables(literals.filter(isPositive)));
  const waiting = literals.filter((literal) => !isPositive(literal));
  for (let next; (next = waiting.findIndex((literal) => hasInputs(literal, bound))) >= 0;) {
    for (const name of variablesOf(waiting.splice(next, 1)[0])) bound.add(name);
  }
  return waiting.length === 0;
}

/**
 * GYO reduction: repeatedly removes an ear, an edge whose shared variables all lie in one other edge, its parent.
 * Returns [ear, parent] indexes in order of removal, and the edges left. An acyclic hypergraph leaves only one.
 */
export function removeEars(edges: readonly (readonly string[])[]): {
  ears: [number, number][];
  left: number[];
} {
  const ears: [number, number][] = [];
  const left = [...edges.keys()];
  for (let at = left.length - 1; at >= 0; at--) {
    const others = left.toSpliced(at, 1);
    const shared = edges[left[at]].filter((name) => others.some((other) => edges[other].includes(name)));
    const parent = others.find((other) => shared.every((name) => edges[other].includes(name)));
    if (parent === undefined) continue;
    ears.push([left.splice(at, 1)[0], parent]);
    at = left.length;
  }
  return { ears, left };
}
