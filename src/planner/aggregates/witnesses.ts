// Finds the parts of a rule that only have to exist, and that are tied to the rest of the body by a test. In "an order
// that has a later order", the later order is such a part. Each of its bindings is a witness.
import {
  type Atom,
  type Call,
  hasInputs,
  isAttribute,
  isBound,
  type Literal,
  namesOf,
  type Rule,
  variablesOf,
} from '../../language/index.js';
import {
  allVariables,
  closureOf,
  comparesVariables,
  isPositive,
  isSelfContained,
  partsWithout,
} from '../rules/hypergraph.js';

export interface Witnesses {
  /** The test that ties the witnesses to the rest of the body. It is one of `part`. */
  readonly link: Call;
  readonly part: readonly Literal[];
  readonly rest: readonly Literal[];
  /** The variables that `part` shares with `rest`, which binds them. */
  readonly boundary: readonly string[];
  /** The variables of `boundary` that the atoms of `part` join on. They divide the witnesses into groups. */
  readonly group: readonly string[];
}

export function* witnessesIn({ head, body }: Rule): Generator<Witnesses> {
  const links = body.filter(comparesVariables);
  const ofHead = links.length > 0 ? attributeClosure(namesOf(head), body) : new Set<string>();
  const entitiesWith = (value: string): string[] =>
    body
      .filter(readsAttribute)
      .flatMap(({ terms }) => (namesOf([terms[1]])[0] === value ? namesOf([terms[0]]) : []));
  for (const link of links) {
    const names = variablesOf(link);
    const choices = names.some((name) => ofHead.has(name))
      ? [ofHead]
      : names.map((name) => attributeClosure([...ofHead, name, ...entitiesWith(name)], body));
    for (const outer of choices) {
      const part = partsWithout(outer, body).find((literals) => literals.includes(link));
      if (!part) continue;
      const rest = body.filter((literal) => !part.includes(literal));
      const boundary = allVariables(part).filter((name) => outer.has(name));
      const group = allVariables(part.filter(isPositive)).filter((name) => outer.has(name));
      const isTie = names.some((name) => outer.has(name) && !group.includes(name));
      if (isTie && isSelfContained(rest) && boundary.every((name) => allVariables(rest).includes(name)))
        yield { link, part, rest, boundary, group };
    }
  }
}

/** The given variables, the values of their attributes and the results of functions of those, and so on. */
export function attributeClosure(names: readonly string[], body: readonly Literal[]): Set<string> {
  return closureOf(names, body, (literal, known) =>
    literal.kind === 'call'
      ? hasInputs(literal, known)
      : readsAttribute(literal) && isBound(literal.terms[0], known),
  );
}

function readsAttribute(literal: Literal): literal is Atom {
  return isPositive(literal) && isAttribute(literal.relation);
}
