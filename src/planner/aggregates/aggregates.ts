import {
  type Aggregate,
  type Aggregates,
  atom,
  inputPlaces,
  isVariable,
  namesOf,
  type Rule,
  type Term,
  variable,
} from '../../language/index.js';
import { DEGREES } from '../../rings/index.js';
import { Decomposer } from './decompose.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { withoutProjection } from './projection.js';
import { asRunning, findThreshold } from './ranges.js';
import { multiplies, withSemijoins } from './semijoins.js';
import { type Grouped, planTree, toGrouped } from './view-tree.js';

/** Replaces each test of a running sum by an atom on the positions that pass it. */
export function withThresholds(rule: Rule, context: PlanContext): Rule {
  const tested = findThreshold(rule, context);
  if (!tested) return rule;
  const { threshold, domain, rest } = tested;
  const passing = context.nodes.add({ kind: 'passing', threshold, domain: domain.relation });
  return withThresholds({ head: rule.head, body: [...rest, atom(passing, domain.terms)] }, context);
}

/** Plans a non-recursive aggregate that has a single rule, and returns the reference to its relation. */
export function planAggregate(rule: Rule, aggregates: Aggregates, context: PlanContext): string {
  const { nodes, traits } = context;
  const grouped = toGrouped(rule, aggregates);
  if (!grouped) return planMixed(withThresholds(rule, context), aggregates, context);
  const running = asRunning(grouped, context);
  if (running) {
    const layout = aggregates.map((_, column) => running.columns.indexOf(column));
    const relation = nodes.add({ kind: 'range', running: running.running, domain: running.domain, layout });
    traits.set(relation, { running });
    return relation;
  }
  const passingSum = planPassingSum(rule, grouped, context);
  if (passingSum) return passingSum;
  const direct = withoutProjection(rule, context);
  const { body } = direct?.rule ?? withThresholds(rule, context);
  const tree = planTree({ ...grouped, body }, context, direct?.assumed);
  return nodes.add({ kind: 'aggregate', tree, layout: grouped.layout });
}

/** Plans a sum over the positions that pass a threshold, if its group key is the running sum's partition key. */
function planPassingSum(
  rule: Rule,
  { keys, statistics, layout }: Grouped,
  context: PlanContext,
): string | undefined {
  const tested = findThreshold(rule, context);
  if (!tested) return undefined;
  const { threshold, domain, rest } = tested;
  const partition = domain.terms.slice(0, -1);
  const places = keys.map((key) =>
    partition.findIndex((term) => isVariable(key) && isVariable(term) && term.name === key.name),
  );
  if (places.includes(-1) || namesOf(keys).length !== namesOf(partition).length) return undefined;
  const { body } = withThresholds({ head: rule.head, body: [...rest, domain] }, context);
  return context.nodes.add({
    kind: 'passing sum',
    threshold,
    tree: planTree({ keys: domain.terms, statistics, body }, context),
    layout: layout.map((place) => places[place] ?? place - keys.length + partition.length),
  });
}

/** Whether an aggregate depends only on the set of values, and not on how often each occurs. */
function ignoresRepeats({ name, limit }: Aggregate): boolean {
  return limit === undefined && ['min', 'max', 'distinct', 'count-distinct'].includes(name);
}

/**
 * Plans aggregates of which some, such as `min`, have no ring. Normally the whole join is enumerated. If that would
 * multiply independent parts of the body, and those aggregates ignore repeats, each reads its own set of values
 * instead. The ring aggregates then share a view tree, and all results are joined on the group key.
 */
function planMixed(rule: Rule, aggregates: Aggregates, context: PlanContext): string {
  const { nodes } = context;
  const listing = (of: Rule, shape: Aggregates): string =>
    nodes.addMembers([{ arity: shape.length, aggregates: shape, priority: 0, rules: [of] }]);
  const keys = rule.head.filter((_, column) => column < aggregates.length && !aggregates[column]);
  const places = inputPlaces(aggregates);
  const summed = places.filter(([column]) => aggregates[column]!.name in DEGREES);
  const others = places.filter((place) => !summed.includes(place)).map(([column]) => column);
  const splits = others.length > 0 && others.every((column) => ignoresRepeats(aggregates[column]!));
  if (!splits || !multiplies(new Decomposer(rule.body, context).branch(namesOf(keys))))
    return listing(rule, aggregates);

  const resultOf = (column: number): Term => variable(`result${column}`);
  const shapeOf = (columns: readonly number[]): Aggregates => [
    ...keys.map(() => undefined),
    ...columns.map((c) => aggregates[c]),
  ];
  const parts = others.map((column) => {
    const head = [...keys, rule.head[column]];
    const values = nodes.addRules(withSemijoins({ head, body: rule.body }, context));
    return atom(listing({ head, body: [atom(values, head)] }, shapeOf([column])), [
      ...keys,
      resultOf(column),
    ]);
  });
  if (summed.length > 0) {
    const columns = summed.map(([column]) => column);
    const inputs = [...columns, ...summed.flatMap((place) => place.slice(1))].map(
      (place) => rule.head[place],
    );
    const relation = planAggregate(
      { head: [...keys, ...inputs], body: rule.body },
      shapeOf(columns),
      context,
    );
    parts.push(atom(relation, [...keys, ...columns.map(resultOf)]));
  }
  return nodes.addRules({
    head: aggregates.map((aggregate, c) => (aggregate ? resultOf(c) : rule.head[c])),
    body: parts,
  });
}
