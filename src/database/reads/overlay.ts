// Answers a query about facts that differ a little from the present ones, in time that does not depend on the data.
//
// Each row of a relation has an old and a new version. The difference is written as the new version, an engine of its
// own evaluates the query on that, and the relations are rolled back. No live node takes a step, and no row that one
// refers to moves.
import { type Attribute, LayoutChange } from '../../arrangements/index.js';
import { Engine, StalePlan } from '../../dataflow/index.js';
import type { Query } from '../../language/index.js';
import type { Batch, QueryResult } from '../../protocol/index.js';
import { HistoryChanges } from '../history/changes.js';
import type { Entry } from '../history/page.js';
import type { CommitPoint } from '../query/commit-point.js';
import { footprintOfQuery } from '../query/footprint.js';
import { type QuerySpec, resultOf } from '../query/query-spec.js';
import { RunningQuery } from '../query/running-query.js';
import type { State } from '../state.js';
import { Transactor } from '../transactions/transactor.js';

/** Either commits to undo, or a transaction to apply. */
export type Overlay = { readonly undone: readonly Entry[] } | { readonly batch: Batch };

/**
 * Returns undefined if the read needs a fork: because the overlay would change how an attribute is stored, or because
 * the plan assumes single values, which cannot be verified while an entity has rows of both versions.
 */
export function queryOverlay(
  { context, settings }: State,
  overlay: Overlay,
  { spec, query, at }: { spec: QuerySpec; query: Query; at: CommitPoint },
): QueryResult | undefined {
  const { arrangements } = context;
  const scope = arrangements.openScope();
  const changes = new HistoryChanges(arrangements, footprintOfQuery(query), scope);
  const transactor = 'batch' in overlay ? new Transactor(arrangements, overlay.batch) : undefined;
  const written = (): Attribute[] => [...changes.written.keys(), ...(transactor?.written ?? [])];
  try {
    arrangements.indexes.isLayoutFrozen = true;
    if ('undone' in overlay) changes.undo(overlay.undone).seal();
    else transactor!.apply();
    const engine = new Engine(arrangements, settings.limits, settings.workers);
    const running = new RunningQuery(query, { ...context, engine }, { live: false });
    return running.consume(() => resultOf(spec, running, at));
  } catch (error) {
    if (error instanceof LayoutChange || error instanceof StalePlan) return undefined;
    throw error;
  } finally {
    for (const { facts } of written()) facts.rollback();
    for (const [attribute, declaration] of changes.written) attribute.declaration = declaration;
    arrangements.indexes.isLayoutFrozen = false;
    transactor?.release();
    scope.release();
  }
}
