// Rules that only ask whether some value lies beyond a bound, such as "has a later order" or "another row of the group is
// at least as good". The answer follows from a running count, so a change costs O(log n) where a join would list every pair.
import {
  type Atom,
  atom,
  call,
  constant,
  isAttribute,
  isBound,
  type Literal,
  namesOf,
  type Rule,
  variable,
  variablesOf,
} from '../../language/index.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { allVariables, isPositive, isSelfContained } from '../rules/hypergraph.js';
import { substitute } from '../rules/simplify.js';
import { asRunning, partitionsOf } from './ranges.js';

/** Returns the reference to the rule's relation, or undefined if the rule has another form. */
export function planExistence(rule: Rule, context: PlanContext): string | undefined {
  const some = withMoreWitnessesThan(0, rule, context);
  return some
    ? context.nodes.addRules({ head: rule.head, body: [some] })
    : planExistenceOfAnother(rule, context);
}

/** An atom that holds for the head's variables where the body has more than `least` bindings, its witnesses. */
function withMoreWitnessesThan(least: number, { head, body }: Rule, context: PlanContext): Atom | undefined {
  const statistics = [{ name: 'count', inputs: [] }] as const;
  const found = asRunning({ keys: head, statistics, body, layout: [...head.keys(), head.length] }, context);
  if (!found) return undefined;
  const { running, domain, columns } = found;
  const terms = columns.slice(0, -1).map((column) => head[column]);
  const threshold = {
    running,
    fillsZeros: false,
    parameters: partitionsOf(domain, terms.slice(0, -1), context).relation,
    variables: ['count'],
    calls: [call('>', [variable('count'), constant(least)])],
  };
  return atom(context.nodes.add({ kind: 'passing', threshold, domain }), terms);
}

/**
 * Plans a rule whose witness must differ from a variable of its head, as in `[(>= ?t ?s)] [(!= ?other ?self)]`. There is
 * such a witness if there are more witnesses in all than those in which `?other` is `?self`. Those usually number 0 or 1.
 * Only where there are more, as for an entity with several scores, does the plan join the rule's body as it is.
 */
function planExistenceOfAnother({ head, body }: Rule, context: PlanContext): string | undefined {
  const names = namesOf(head);
  const exclusion = body.find(
    (literal) =>
      isInequality(literal) && variablesOf(literal).filter((name) => names.includes(name)).length === 1,
  );
  // For a few rows, joining each with its group costs less than sorting the group.
  const isForFew = body.some((literal) => isPositive(literal) && context.traits.get(literal.relation)?.few);
  if (!exclusion || isForFew) return undefined;
  const [self, other] = variablesOf(exclusion).toSorted((a) => (names.includes(a) ? -1 : 1));
  const outer = aboutHead(names, other, body);
  const inner = body.filter((literal) => literal !== exclusion && !outer.includes(literal));
  const key = allVariables(outer).map(variable);
  const shared = key.filter(({ name }) => allVariables(inner).includes(name));
  const coversHead = names.every((name) => allVariables(outer).includes(name));
  if (!coversHead || !isSelfContained(outer) || allVariables(inner).includes(self)) return undefined;

  const { nodes } = context;
  const counted = {
    head: shared,
    body: [atom(nodes.addRules({ head: shared, body: outer }), shared), ...inner],
  };
  const [any, several] = [0, 1].map((least) => withMoreWitnessesThan(least, counted, context));
  if (!any || !several) return undefined;
  const own = substitute(
    { head: [...key, variable(self)], body: [...outer, ...inner] },
    other,
    variable(self),
  );
  const aggregates = [...key.map(() => undefined), { name: 'count' } as const];
  const counts = nodes.addMembers([{ arity: aggregates.length, aggregates, priority: 0, rules: [own] }]);
  const count = variable('own witnesses');
  const withMore = (least: number): Atom =>
    atom(
      nodes.addRules({
        head: key,
        body: [atom(counts, [...key, count]), call('>', [count, constant(least)])],
      }),
      key,
    );
  return nodes.addRules(
    { head, body: [...outer, { ...withMore(0), negated: true }, any] },
    { head, body: [atom(counts, [...key, constant(1)]), several] },
    { head, body: [withMore(1), ...inner, exclusion] },
  );
}

function isInequality(literal: Literal): boolean {
  const isTest =
    literal.kind === 'call' && !literal.result && literal.name === (literal.negated ? '=' : '!=');
  return isTest && literal.terms.length === 2 && variablesOf(literal).length === 2;
}

/** The literals on the head's variables and on their attributes, which do not concern the witness `other`. */
function aboutHead(names: readonly string[], other: string, body: readonly Literal[]): Literal[] {
  const known = new Set(names);
  const attributes = body.filter((literal) => isPositive(literal) && isAttribute(literal.relation));
  for (let size = 0; size < known.size;) {
    size = known.size;
    for (const literal of attributes)
      if (isBound(literal.terms[0], known))
        for (const name of variablesOf(literal)) if (name !== other) known.add(name);
  }
  return body.filter((literal) => variablesOf(literal).every((name) => known.has(name)));
}
