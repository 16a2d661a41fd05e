// Nested aggregates that are correlated by one inequality, and tests of those against a threshold.
//
//   (aggregate [?p] {?below (sum ?v)} [?b :price ?q] [?b :volume ?v] [(<= ?q ?p)])   a running sum over prices
//   [(> ?below ?limit)]                                                              a threshold on it
//
// Both are recognised after demand and inlining, by their shape alone.
import {
  type Atom,
  atom,
  type Call,
  hasInputs,
  isBound,
  isVariable,
  type Literal,
  namesOf,
  type Rule,
  type Term,
  variable,
  variablesOf,
} from '../../language/index.js';
import { allVariables, isPositive, isSelfContained } from '../rules/hypergraph.js';
import type { PlanContext, RunningRelation } from '../nodes/plan-context.js';
import type { Threshold } from '../plan.js';
import { type Grouped, planTree } from './view-tree.js';

const MONOTONE = ['+', '-', '*', '/', 'inc', 'dec'];

export function isComparison(literal: Literal): literal is Call & { result: undefined } {
  return (
    literal.kind === 'call' &&
    /^[<>]=?$/.test(literal.name) &&
    literal.terms.length === 2 &&
    !literal.result &&
    !literal.negated
  );
}

/** Plans an aggregate as running sums, if the inner body uses one of its keys only as the bound of an inequality. */
export function asRunning(
  { keys, statistics, body, layout }: Grouped,
  context: PlanContext,
): RunningRelation | undefined {
  const names = namesOf(keys);
  const outer = body.filter((literal) => variablesOf(literal).every((name) => names.includes(name)));
  if (names.length !== keys.length || allVariables(outer).length !== names.length || !isSelfContained(outer))
    return undefined;
  for (const comparison of body.filter(isComparison)) {
    const sides = namesOf(comparison.terms);
    const [bound, position] = names.includes(sides[0]) ? sides : sides.toReversed();
    if (sides.length < 2 || !names.includes(bound) || names.includes(position)) continue;
    const inner = body.filter((literal) => literal !== comparison && !outer.includes(literal));
    const partition = names.filter((name) => name !== bound);
    const used = [...allVariables(inner), ...namesOf(statistics.flatMap(({ inputs }) => inputs))];
    if (
      used.includes(bound) ||
      ![...partition, position].every((name) => used.includes(name)) ||
      !isSelfContained(inner)
    )
      continue;
    const domain = context.nodes.addRules({ head: [...partition, bound].map(variable), body: outer });
    const guard = partition.length > 0 ? [partitionsOf(domain, partition.map(variable), context)] : [];
    const tree = planTree(
      { keys: [...partition, position].map(variable), statistics, body: [...inner, ...guard] },
      context,
    );
    const running = {
      tree,
      descending: comparison.name.startsWith('<') === (sides[0] === bound),
      strict: !comparison.name.endsWith('='),
    };
    const places = [
      ...[...partition, bound].map((name) => names.indexOf(name)),
      ...statistics.map((_, i) => keys.length + i),
    ];
    return { running, domain, columns: places.map((place) => layout.indexOf(place)), fillsZeros: false };
  }
  return undefined;
}

/** Returns an atom that enumerates the distinct partitions of a domain. */
export function partitionsOf(domain: string, terms: readonly Term[], context: PlanContext): Atom {
  const head = terms.map((_, i) => variable(`partition${i}`));
  const relation = context.nodes.addRules({ head, body: [atom(domain, [...head, variable('position')])] });
  context.traits.set(relation, { restricted: true });
  return atom(relation, terms);
}

/** A rule body, split into its test of a running sum and the remaining literals. */
export interface ThresholdTest {
  readonly threshold: Threshold;
  /** An atom on the (partition, position) rows that the running sum is defined for. */
  readonly domain: Atom;
  readonly rest: readonly Literal[];
}

/** Finds a running `sum` or `count` that a rule uses only in one comparison, perhaps after monotone arithmetic. */
export function findThreshold({ head, body }: Rule, context: PlanContext): ThresholdTest | undefined {
  for (const source of body.filter(isPositive)) {
    const relation = context.traits.get(source.relation)?.running;
    const [statistic, ...more] = relation?.running.tree.statistics ?? [];
    if (!relation || more.length > 0 || (statistic.name !== 'sum' && statistic.name !== 'count')) continue;
    const terms = relation.columns.map((column) => source.terms[column]);
    const [key, sum] = [terms.slice(0, -1), terms[terms.length - 1]];
    const others = body.filter((literal) => literal !== source);
    const calls =
      isVariable(sum) &&
      key.every(({ kind }) => kind !== 'blank') &&
      testOf(sum.name, [...head, ...key], others);
    if (!calls) continue;
    const partition = key.slice(0, -1);
    const { literals, known } = parametersOf(
      partition,
      others.filter((literal) => !calls.includes(literal as Call)),
      context,
    );
    const passed = [sum.name, ...namesOf(calls.flatMap(({ result }) => result ?? []))];
    const parameters = allVariables(calls).filter((name) => !passed.includes(name));
    if (!parameters.every((name) => known.has(name))) continue;
    const remaining = others.filter(
      (literal) => !calls.includes(literal as Call) && !literals.includes(literal),
    );
    const needed = [...namesOf([...head, key[key.length - 1]]), ...allVariables(remaining)];
    const stays = needed.some((name) => known.has(name) && !namesOf(partition).includes(name));
    const threshold = {
      running: relation.running,
      fillsZeros: relation.fillsZeros,
      parameters: context.nodes.addRules({
        head: [...partition, ...parameters.map(variable)],
        body: [partitionsOf(relation.domain, partition, context), ...literals],
      }),
      variables: [sum.name, ...parameters],
      calls,
    };
    return {
      threshold,
      domain: atom(relation.domain, key),
      rest: stays ? [...remaining, ...literals] : remaining,
    };
  }
  return undefined;
}

/** The chain of monotone calls from a variable to a comparison. Undefined if a value in it has any other use. */
function testOf(name: string, kept: readonly Term[], body: readonly Literal[]): Call[] | undefined {
  const [use, ...others] = body.filter((literal) => variablesOf(literal).includes(name));
  if (use?.kind !== 'call' || others.length > 0 || namesOf(kept).includes(name)) return undefined;
  const [place, ...again] = [...use.terms.keys()].filter((i) => namesOf([use.terms[i]]).includes(name));
  if (place === undefined || again.length > 0) return undefined;
  if (isComparison(use)) return [use];
  const { name: operation, terms, result }: Call = use;
  const divides = operation === '/' && (place > 0 || terms.length === 1);
  if (!MONOTONE.includes(operation) || divides || !isVariable(result) || namesOf(terms).includes(result.name))
    return undefined;
  const following = testOf(
    result.name,
    kept,
    body.filter((literal) => literal !== use),
  );
  return following && [use, ...following];
}

/** Finds the literals (aggregates, and arithmetic on them) that have one value for each partition. */
function parametersOf(
  partition: readonly Term[],
  body: readonly Literal[],
  context: PlanContext,
): { literals: Literal[]; known: Set<string> } {
  const known = new Set(namesOf(partition));
  const literals: Literal[] = [];
  const isFunction = (literal: Literal): boolean => {
    if (literals.includes(literal) || literal.negated) return false;
    if (literal.kind === 'call') return MONOTONE.includes(literal.name) && hasInputs(literal, known);
    return (
      context.traits.get(literal.relation)?.key?.every((column) => isBound(literal.terms[column], known)) ??
      false
    );
  };
  for (let next; (next = body.find(isFunction));) {
    literals.push(next);
    for (const name of variablesOf(next)) known.add(name);
  }
  return { literals, known };
}
