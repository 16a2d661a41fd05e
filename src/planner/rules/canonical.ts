import {
  isVariable,
  type Literal,
  mapTerms,
  type Naming,
  refineColours,
  type Rule,
  type Term,
  termsOf,
  variable,
} from '../../language/index.js';
import { toEdn } from '../../protocol/index.js';

/** Rounds of colour refinement. Four tell apart the variables of all but long, nearly symmetric chains. */
const REFINEMENTS = 4;

export function printTerm(term: Term, naming: Naming = (name) => name): string {
  return term.kind === 'variable' ? `?${naming(term.name)}` : term.kind === 'blank' ? '_' : toEdn(term.value);
}

export function printLiteral(literal: Literal, naming: Naming = (name) => name): string {
  const operator = literal.kind === 'atom' ? literal.relation : `${literal.name}/${literal.terms.length}`;
  const terms = termsOf(literal).map((term) => printTerm(term, naming));
  return `${literal.negated ? '!' : ''}${literal.kind}(${operator} ${terms.join(' ')})`;
}

export function printRule({ head, body }: Rule): string {
  return `${head.map((term) => printTerm(term)).join(' ')} <- ${body.map((l) => printLiteral(l)).join()}`;
}

/** Sorts items by their printed text, and keeps one item for each text. */
export function sortedDistinct<T>(items: readonly T[], print: (item: T) => string): T[] {
  const distinct = new Map(items.map((item) => [print(item), item]));
  return [...distinct.keys()].sort().map((text) => distinct.get(text)!);
}

/** The same rule with its clauses in a standard order and its variables numbered, so that equal rules print alike. */
export function canonical({ head, body }: Rule): Rule {
  // A variable's colour is computed from its positions in the head and in each literal.
  const colour = refineColours(REFINEMENTS, (colourOf) => {
    const roles = new Map<string, string[]>();
    const note = (terms: readonly Term[], shape: string): void =>
      terms.forEach((term, i) => {
        if (isVariable(term))
          (roles.get(term.name) ?? roles.set(term.name, []).get(term.name)!).push(`${shape}@${i}`);
      });
    note(head, '');
    for (const literal of body) note(termsOf(literal), printLiteral(literal, colourOf));
    return new Map(Array.from(roles, ([name, list]) => [name, list.sort().join()]));
  });
  const sorted = sortedDistinct(
    body,
    (literal) => `${printLiteral(literal, colour)}\0${printLiteral(literal)}`,
  );
  const numbers = new Map<string, Term>();
  const rename = (term: Term): Term => {
    if (!isVariable(term)) return term;
    if (!numbers.has(term.name))
      numbers.set(term.name, { ...variable(`v${numbers.size}`), label: term.label ?? term.name });
    return numbers.get(term.name)!;
  };
  return {
    head: head.map(rename),
    body: sorted.map((literal) => ({ ...mapTerms(literal, rename), at: undefined })),
  };
}
