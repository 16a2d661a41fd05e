import {
  type Aggregates,
  atom,
  inputPlaces,
  type Literal,
  namesOf,
  type Rule,
  type Term,
  variable,
} from '../../language/index.js';
import { isNumeric } from '../../protocol/index.js';
import { DEGREES, type StatisticName } from '../../rings/index.js';
import { extractArithmetic, type Extraction } from './arithmetic.js';
import { findChain } from './matrix-chain.js';
import { type Branch, Decomposer, literalsOf } from './decompose.js';
import { allVariables, isPositive } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { type Layout, reference, type Tree, type ViewPlan } from '../plan.js';

/** An aggregating rule, split into its group key, its statistics (the aggregates that a ring maintains) and body. */
export interface Grouped {
  readonly keys: readonly Term[];
  readonly statistics: Tree['statistics'];
  readonly body: readonly Literal[];
  readonly layout: Layout;
}

/** Splits an aggregating rule. Returns undefined unless a ring can maintain all its aggregates. */
export function toGrouped({ head, body }: Rule, aggregates: Aggregates): Grouped | undefined {
  const keyColumns = [...aggregates.keys()].filter((column) => !aggregates[column]);
  const places = inputPlaces(aggregates);
  const statistics = places.map((inputs) => ({
    name: aggregates[inputs[0]]!.name as StatisticName,
    inputs: inputs.map((place) => head[place]),
  }));
  const fits = ({ name, inputs }: Tree['statistics'][number]): boolean =>
    name in DEGREES &&
    (name === 'count' || inputs.every((term) => term.kind !== 'constant' || isNumeric(term.value)));
  if (!statistics.every(fits)) return undefined;
  const order = [...keyColumns, ...places.map(([column]) => column)];
  return {
    keys: keyColumns.map((column) => head[column]),
    statistics: statistics.map((each) => (each.name === 'count' ? { ...each, inputs: [] } : each)),
    body,
    layout: aggregates.map((_, column) => order.indexOf(column)),
  };
}

export function planTree(
  { keys, statistics, body: given }: Omit<Grouped, 'layout'>,
  context: PlanContext,
  assumed: readonly string[] = [],
): Tree {
  const {
    body,
    arithmetic,
    unexpanded = [],
  }: Extraction = context.expandsArithmetic
    ? extractArithmetic(given, keys, context)
    : { body: given, arithmetic: [] };
  const decomposer = new Decomposer(body, context);
  const views: ViewPlan[] = [];
  /** Adds a branch's views, and returns the index of the top one. `taken` holds variables that other views own. */
  const add = (
    branch: Branch,
    head: readonly Term[],
    taken: readonly string[],
    guards: readonly Literal[] = [],
  ): number => {
    const children = branch.children.map((child) => {
      const key = child.key.map(variable);
      const place = add(
        child,
        key,
        child.key,
        decomposer.guards(child.key, literalsOf(child), child.children),
      );
      return atom(reference('', place), key);
    });
    const literals = [...branch.listed, ...guards, ...children];
    const owned = allVariables(literals).filter((name) => !taken.includes(name));
    return views.push({ rule: { head, body: literals }, owned }) - 1;
  };
  const names = namesOf(keys);
  const links =
    keys.length === 2 && names.length === 2 ? findChain(names[0], names[1], body, context) : undefined;
  const chain = links?.map(({ key, literals }, i) =>
    add(decomposer.branch(key, literals), key.map(variable), i > 0 ? [key[0]] : []),
  );
  if (!chain) add(decomposer.branch(names), keys, []);
  const relations = new Set(body.filter(isPositive).map(({ relation }) => relation));
  return {
    views,
    chain,
    statistics,
    arithmetic,
    assumed: [...new Set([...assumed, ...unexpanded])],
    singleValued: [...relations].filter((name) => context.isSingleValued(name)),
  };
}
