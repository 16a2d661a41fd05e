// Chooses what a fork must copy for some queries.
import type { Query } from '../../language/index.js';
import { COPIED_COST, costOf, type LiveResult } from '../live/live-result.js';
import {
  EVERY_ATTRIBUTE,
  type Footprint,
  footprintOfPlan,
  footprintOfQuery,
  unionOf,
} from '../query/footprint.js';
import { callsAny, queryOf, type QuerySpec } from '../query/query-spec.js';
import { isEvaluationFailure } from '../query/running-query.js';
import type { State } from '../state.js';
import { ruleNamesIn } from '../transactions/schema-change.js';
import { preemption } from './preemption.js';
import type { Extract } from './snapshot.js';

export interface Needs {
  /** The queries that will run on the fork, and any other attributes that it needs. */
  readonly specs: readonly QuerySpec[];
  readonly footprint?: Footprint;
  /** Whether the read has proved long already. */
  readonly isLong?: boolean;
}

/** For a fork that will go back to the commit `tx`. Must run between commits. */
export async function extractFor(
  state: State,
  needs: Needs,
  tx: number,
): Promise<Required<Omit<Extract, 'withLifetimes'>>> {
  const wasRedefined = await isRedefinedSince(state, needs, tx);
  const queries = wasRedefined ? [] : queriesOf(state, needs);
  const own = needs.specs.flatMap((spec) => state.results.find(spec) ?? []);
  const reused = needs.isLong && own.length === 0 ? reusedBy(state, queries) : [];
  const results = [...new Set([...own, ...reused])].filter(({ isWorthCopying }) => isWorthCopying);
  const footprint = unionOf([
    wasRedefined ? EVERY_ATTRIBUTE : (needs.footprint ?? new Set()),
    ...queries.map(footprintOfQuery),
    ...results.map(({ plan }) => footprintOfPlan(plan.running.plan)),
  ]);
  return { footprint, results };
}

/** Whether any of the queries calls a rule that has changed after `tx`, and so may have read other attributes. */
export async function isRedefinedSince(state: State, needs: Needs, tx: number): Promise<boolean> {
  const rules = new Set(
    (await state.history.ruleChangesSince(tx)).flatMap(({ after }) => ruleNamesIn(after)),
  );
  try {
    return rules.size > 0 && queriesOf(state, needs).some((query) => callsAny(query, rules));
  } catch {
    // A query that the present rules reject was valid with other rules.
    return true;
  }
}

function queriesOf({ context }: State, { specs }: Needs): Query[] {
  const distinct = new Map(specs.map((spec) => [spec.text, spec]));
  return Array.from(distinct.values(), (spec) => queryOf(spec, context.rules));
}

/** The live results whose large nodes the queries would read if they ran on the database itself. */
function reusedBy(
  { results, context: { engine, arrangements } }: State,
  queries: readonly Query[],
): LiveResult[] {
  if (!engine.isRunning) return [];
  try {
    const interrupt = preemption(arrangements.meter, {}, () => true);
    const planned = arrangements.meter.polling(interrupt, () =>
      queries.flatMap((query) => engine.plan(query).nodes),
    );
    return planned.flatMap(({ key }) => {
      const node = engine.inspect(key);
      return node && costOf(node) > COPIED_COST ? (results.ownerOf(node.users) ?? []) : [];
    });
  } catch (error) {
    if (isEvaluationFailure(error)) return [];
    throw error;
  }
}
