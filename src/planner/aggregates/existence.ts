// Rules that only ask whether some value lies beyond a bound, such as "has a later order" or "another row of the group is
// at least as good". The answer follows from a count of the witnesses, so a change costs O(log n) where a join would list
// every pair.
import {
  type Atom,
  atom,
  call,
  constant,
  type Literal,
  type Rule,
  type Term,
  namesOf,
  variable,
  variablesOf,
} from '../../language/index.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { isRecursive } from '../plan.js';
import { allVariables, isPositive, isSelfContained } from '../rules/hypergraph.js';
import { instantiate, substitute, unify } from '../rules/simplify.js';
import { planAggregate } from './aggregates.js';
import { asRunning, isComparison, partitionsOf } from './ranges.js';
import { attributeClosure, type Witnesses, witnessesIn } from './witnesses.js';

/** The most rules that one rule is split into. */
const MAX_UNION = 16;
/** A join that visits fewer rows than this for each group costs less than counting the group's witnesses. */
const MANY = 32;
const COUNT = variable('witnesses');

/** Returns rules whose union is equivalent to `rule`, which must not aggregate. */
export function withCountedWitnesses(rule: Rule, context: PlanContext, room = MAX_UNION): Rule[] {
  if (isRecursive(rule)) return [rule];
  const { head, body } = rule;
  for (const witnesses of witnessesIn(rule)) {
    context.poll();
    const { link, rest } = witnesses;
    if (!pairsMany(rule, witnesses, context)) continue;
    // An `or` that breaks ties, or that joins on one of several equalities, becomes one rule for each branch.
    if (link.cases && !link.negated && link.cases.length <= room) {
      const [others, left] = [
        body.filter((literal) => literal !== link),
        Math.floor(room / link.cases.length),
      ];
      const site = `case ${room} ${body.length} ${body.indexOf(link)}`;
      return link.cases.flatMap((branch) =>
        withCountedWitnesses(
          unify({ head, body: [...others, ...instantiate(branch, link.terms, site)] }),
          context,
          left,
        ),
      );
    }
    const test = planTest(witnesses, context);
    if (test) return withCountedWitnesses({ head, body: [...rest, test] }, context, room);
  }
  return [rule];
}

/** Whether a group may have both many witnesses and many rows that ask about them. */
function pairsMany(
  { head }: Rule,
  { link, part, rest, boundary, group }: Witnesses,
  context: PlanContext,
): boolean {
  const determined = context.determined(group, part);
  if (variablesOf(link).every((name) => boundary.includes(name) || determined.has(name))) return false;
  const askers = context.rowsForEach(group, rest);
  const closure = attributeClosure(group, rest);
  if (askers === undefined ? boundary.every((name) => closure.has(name)) : askers < MANY) return false;
  // A demand for few rows is still sorted if it holds the bounds themselves, since those may be many readers' parameters.
  const isForFew = rest.some((literal) => isPositive(literal) && context.traits.get(literal.relation)?.few);
  if (isForFew)
    return (
      isComparison(link) && !part.some(isInequality) && boundary.every((name) => namesOf(head).includes(name))
    );
  return !isInequality(link) || part.some(isComparison) || (context.rowsForEach(group, part) ?? 0) >= MANY;
}

/** An atom on the boundary that holds where there is a witness. Undefined if the witnesses cannot be counted. */
function planTest(witnesses: Witnesses, context: PlanContext): Atom | undefined {
  const { part, boundary } = witnesses;
  const exclusion = part.find(
    (literal) => isInequality(literal) && variablesOf(literal).some((name) => boundary.includes(name)),
  );
  return exclusion ? planTestForAnother(witnesses, exclusion, context) : withMoreThan(0, witnesses, context);
}

/**
 * Tests for a witness that differs from a variable of the boundary, as in `[(>= ?t ?s)] [(!= ?other ?self)]`. There is
 * one if there are more witnesses in all than those in which `?other` is `?self`. Those usually number 0 or 1. Only where
 * there are more, as for an entity with several scores, does the plan join the witnesses as they are.
 */
function planTestForAnother(
  { part, rest, boundary }: Witnesses,
  exclusion: Literal,
  context: PlanContext,
): Atom | undefined {
  const [self, other] = variablesOf(exclusion).toSorted((a) => (boundary.includes(a) ? -1 : 1));
  const inner = part.filter((literal) => literal !== exclusion);
  const all = { part: inner, rest, boundary: boundary.filter((name) => allVariables(inner).includes(name)) };
  const [any, several] = [0, 1].map((least) => withMoreThan(least, all, context));
  if (!any || !several) return undefined;
  const { nodes } = context;
  const key = boundary.map(variable);
  const askers = atom(nodes.addRules({ head: key, body: rest }), key);
  const own = substitute({ head: [...key, variable(self)], body: [askers, ...inner] }, other, variable(self));
  const aggregates = [...key.map(() => undefined), { name: 'count' } as const];
  const counts = nodes.addMembers([{ arity: aggregates.length, aggregates, priority: 0, rules: [own] }]);
  const bodies = [
    [askers, { ...countsAbove(0, counts, key, context), negated: true }, any],
    [atom(counts, [...key, constant(1)]), several],
    [countsAbove(1, counts, key, context), ...part],
  ];
  return atom(nodes.addRules(...bodies.map((body) => ({ head: key, body }))), key);
}

/** An atom on the boundary that holds where there are more than `least` witnesses. */
function withMoreThan(
  least: number,
  { part, rest, boundary }: Omit<Witnesses, 'link' | 'group'>,
  context: PlanContext,
): Atom | undefined {
  const keys = boundary.map(variable);
  const body = [atom(context.nodes.addRules({ head: keys, body: rest }), keys), ...part];
  if (isSelfContained(part)) {
    const aggregates = [...keys.map(() => undefined), { name: 'count' } as const];
    return countsAbove(
      least,
      planAggregate({ head: [...keys, constant(0)], body }, aggregates, context),
      keys,
      context,
    );
  }
  const statistics = [{ name: 'count', inputs: [] }] as const;
  const found = asRunning({ keys, statistics, body, layout: [...keys.keys(), keys.length] }, context);
  if (!found) return undefined;
  const { running, domain, columns } = found;
  const terms = columns.slice(0, -1).map((column) => keys[column]);
  const threshold = {
    running,
    fillsZeros: false,
    parameters: partitionsOf(domain, terms.slice(0, -1), context).relation,
    variables: [COUNT.name],
    calls: [call('>', [COUNT, constant(least)])],
  };
  return atom(context.nodes.add({ kind: 'passing', threshold, domain }), terms);
}

/** An atom on the keys whose count is above `least`. */
function countsAbove(least: number, counts: string, key: readonly Term[], { nodes }: PlanContext): Atom {
  const body = [atom(counts, [...key, COUNT]), call('>', [COUNT, constant(least)])];
  return atom(nodes.addRules({ head: key, body }), key);
}

function isInequality(literal: Literal): boolean {
  const isTest =
    literal.kind === 'call' && !literal.result && literal.name === (literal.negated ? '=' : '!=');
  return isTest && literal.terms.length === 2 && variablesOf(literal).length === 2;
}
