// A result as the join of its projections: the payloads of the relational ring, kept as relations.
//
// The body is cut into pieces at the variables of the head. Each piece, projected onto those variables, is a factor,
// and the factors form a join tree. Semi-joins up and then down the tree (Yannakakis) remove all dangling tuples. So a
// reader can enumerate the rows without backtracking, and no factor is larger than the flat result.
import {
  type Atom,
  atom,
  constant,
  isVariable,
  type Literal,
  namesOf,
  type Rule,
  variable,
  variablesOf,
} from '../../language/index.js';
import { Decomposer } from './decompose.js';
import { allVariables, isPositive, isSelfContained, partsWithout, removeEars } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { withSemijoins } from './semijoins.js';

/** Gives a piece's edge in the join tree: the head variables that the piece has. */
type EdgeOf = (piece: readonly Literal[]) => string[];

/** Returns each factor's columns, parents first, and an output relation whose rows are padded to one width. */
export function planFactors(
  { head, body }: Rule,
  context: PlanContext,
): { output: string; factors: number[][] } {
  const free = namesOf(head);
  const edgeOf: EdgeOf = (piece) => allVariables(piece).filter((name) => free.includes(name));
  const pieces = piecesOf(body, free, edgeOf);
  const edges = pieces.map(edgeOf);
  const { ears, left } = removeEars(edges);
  const [root] = left;
  const decomposer = new Decomposer(body, context);
  const project = (names: readonly string[], literals: readonly Literal[]): Atom => {
    const terms = names.map(variable);
    return atom(context.nodes.addRules(withSemijoins({ head: terms, body: literals }, context)), terms);
  };
  const sharedBy = (a: number, b: number): string[] => edges[a].filter((name) => edges[b].includes(name));

  const bodies = pieces.map((piece, i) => [...piece, ...decomposer.guards(edges[i], piece)]);
  for (const [ear, parent] of ears) bodies[parent].push(project(sharedBy(ear, parent), bodies[ear]));
  const reduced = new Map([[root, project(edges[root], bodies[root])]]);
  for (const [ear, parent] of ears.toReversed()) {
    reduced.set(
      ear,
      project(edges[ear], [...bodies[ear], project(sharedBy(ear, parent), [reduced.get(parent)!])]),
    );
  }

  const factors = [...reduced.keys()].map((piece) =>
    [...head.keys()].filter((column) => {
      const term = head[column];
      return isVariable(term) ? edges[piece].includes(term.name) : piece === root;
    }),
  );
  const width = Math.max(...factors.map(({ length }) => length));
  const rules = [...reduced.values()].map((factor, i) => ({
    head: [constant(i), ...Array.from({ length: width }, (_, at) => head[factors[i][at]] ?? constant(0))],
    body: [factor],
  }));
  return { output: context.nodes.addRules(...rules), factors };
}

/** Splits a body into pieces that share only head (free) variables, can each be evaluated alone, and are acyclic. */
function piecesOf(body: readonly Literal[], free: readonly string[], edgeOf: EdgeOf): Literal[][] {
  const hiding = partsWithout(new Set(free), body);
  let pieces = [
    ...hiding,
    ...body.filter((literal) => !hiding.flat().includes(literal)).map((literal) => [literal]),
  ];
  for (let merging; (merging = nextMerge(pieces, edgeOf));) {
    const merged = merging;
    pieces = [merged.flat(), ...pieces.filter((piece) => !merged.includes(piece))];
  }
  return pieces.length > 0 ? pieces : [[]];
}

function nextMerge(pieces: readonly Literal[][], edgeOf: EdgeOf): Literal[][] | undefined {
  for (const piece of pieces) {
    const others = pieces.filter((other) => other !== piece);
    const covering = others.find((other) => edgeOf(piece).every((name) => edgeOf(other).includes(name)));
    if (covering) return [piece, covering];
    if (isSelfContained(piece)) continue;
    const lacking = edgeOf(piece).filter(
      (name) => !piece.filter(isPositive).flatMap(variablesOf).includes(name),
    );
    return [piece, others.find((other) => lacking.some((name) => edgeOf(other).includes(name)))!];
  }
  const { left } = removeEars(pieces.map(edgeOf));
  return left.length > 1 ? left.map((place) => pieces[place]) : undefined;
}
