import {
  ALL_FACTS,
  type Atom,
  BLANK,
  call,
  isVariable,
  type Literal,
  mapTerms,
  type Rule,
  type Term,
  termsOf,
} from '../../language/index.js';
import { Keyword } from '../../protocol/index.js';
import { compare } from '../../values/index.js';

export function substitute({ head, body }: Rule, name: string, replacement: Term): Rule {
  const convert = (term: Term): Term => (isVariable(term) && term.name === name ? replacement : term);
  return { head: head.map(convert), body: body.map((literal) => mapTerms(literal, convert)) };
}

/** A rule's body as it applies to some arguments. `site` keeps its variables apart from those of the caller. */
export function instantiate({ head, body }: Rule, args: readonly Term[], site: string | number): Literal[] {
  const apart = (term: Term): Term =>
    isVariable(term) ? { ...term, name: `${term.name} in ${site}` } : term;
  return [
    ...head.map((term, i) => call('=', [apart(term), args[i]])),
    ...body.map((l) => mapTerms(l, apart)),
  ];
}

/** Replaces equalities by substitution, so that they become joins and constants become index keys. */
export function unify(rule: Rule): Rule {
  const at = rule.body.findIndex((literal) => equated(literal) !== undefined);
  if (at < 0) return { head: rule.head, body: rule.body.map(withKnownAttribute) };
  const [a, b] = equated(rule.body[at])!;
  const rest = { head: rule.head, body: rule.body.toSpliced(at, 1) };
  return unify(
    isVariable(a) ? substitute(rest, a.name, b) : isVariable(b) ? substitute(rest, b.name, a) : rest,
  );
}

/** The two terms that a literal equates. Undefined if it is no equality, or if they are different constants. */
function equated(literal: Literal): readonly Term[] | undefined {
  if (literal.kind !== 'call' || literal.negated || literal.name !== (literal.result ? 'identity' : '='))
    return undefined;
  const terms = termsOf(literal);
  const [a, b] = terms;
  const differ = a.kind === 'constant' && b.kind === 'constant' && compare(a.value, b.value) !== 0;
  return terms.length === 2 && !differ ? terms : undefined;
}

function withKnownAttribute(literal: Literal): Literal {
  if (literal.kind !== 'atom' || literal.relation !== ALL_FACTS.name) return literal;
  const [entity, attribute, value] = literal.terms;
  if (attribute.kind !== 'constant' || !(attribute.value instanceof Keyword)) return literal;
  return { ...literal, relation: attribute.value.toString(), terms: [entity, value] };
}

/** The variables that a rule mentions only once. */
export function loneVariables({ head, body }: Rule): Set<string> {
  const [seen, lone] = [new Set<string>(), new Set<string>()];
  for (const { name } of [...head, ...body.flatMap(termsOf)].filter(isVariable)) {
    if (seen.has(name)) lone.delete(name);
    else lone.add(name);
    seen.add(name);
  }
  return lone;
}

/**
 * In a rule that yields a set, a variable mentioned once is existential. Replaces such variables by blanks in the
 * chosen atoms, provided that at most one column is left, because an index can test existence on only one column.
 */
export function blankLoneVariables(rule: Rule, chosen: (atom: Atom) => boolean): Rule {
  const lone = loneVariables(rule);
  const body = rule.body.map((literal) => {
    if (literal.kind !== 'atom' || !chosen(literal)) return literal;
    const blanked = mapTerms(literal, (term) => (isVariable(term) && lone.has(term.name) ? BLANK : term));
    return blanked.terms.filter((term) => term.kind !== 'blank').length <= 1 ? blanked : literal;
  });
  return { head: rule.head, body };
}
