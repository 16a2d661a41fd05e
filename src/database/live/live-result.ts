import type { Dataflow } from '../../dataflow/index.js';
import type { FactflowError, Row } from '../../protocol/index.js';
import type { Difference } from '../query/difference.js';
import type { QueryKey, QuerySpec, ResultSource } from '../query/query-spec.js';
import type { RunningQuery } from '../query/running-query.js';

/** Nodes that cost less than this are evaluated again in a fork, instead of being copied. */
export const COPIED_COST = 2 ** 16;

/** An estimate of the work that evaluating a node again would take. A node that was loaded has counted none. */
export function costOf({ work, scope }: Pick<Dataflow['nodes'][number], 'work' | 'scope'>): number {
  return Math.max(work, scope.memory.bytes / 16);
}

/** The result of one query with one set of arguments, kept up to date for the subscriptions and views that use it. */
export class LiveResult implements ResultSource {
  /** The query as its first user wrote it. */
  readonly spec: QuerySpec;
  readonly key: QueryKey;
  plan!: LivePlan;
  /** In a shared plan, the number that marks this result's rows. */
  member = 0;
  /** How many subscriptions and views use the result. It is closed when both counts are 0. */
  readonly users = { subscription: 0, view: 0 };
  /** Set once the result can no longer be kept up to date. */
  failure: FactflowError | undefined;
  #snapshot: { readonly tx: number; readonly rows: WeakRef<Row[]> } | undefined;

  constructor(spec: QuerySpec, key: QueryKey) {
    this.spec = spec;
    this.key = key;
  }

  /** Whether a fork should copy the result's nodes. A view's are always copied, since it may have grown past a limit. */
  get isWorthCopying(): boolean {
    const { query, dataflow } = this.plan.running;
    return (
      !query.shared && (this.users.view > 0 || dataflow.nodes.some((node) => costOf(node) > COPIED_COST))
    );
  }

  all(): Row[] {
    return this.plan.rows(this);
  }

  /** The rows at the latest commit, `tx`. Callers at the same commit share one array, and must not modify it. */
  sharedRows(tx: number): Row[] {
    const rows = (this.#snapshot?.tx === tx && this.#snapshot.rows.deref()) || this.all();
    this.#snapshot = { tx, rows: new WeakRef(rows) };
    return rows;
  }

  warnings(): string[] {
    return this.plan.warnings(this);
  }
}

/** The rows and warnings that a commit produced for one live result. If `difference` is undefined, no row changed. */
export interface ResultChange {
  readonly result: LiveResult;
  readonly difference: Difference | undefined;
  readonly warnings: readonly string[];
}

/** A running query, with the live results that it keeps up to date. */
export interface LivePlan {
  readonly running: RunningQuery;
  readonly results: ReadonlySet<LiveResult>;
  rows(result: LiveResult): Row[];
  warnings(result: LiveResult): string[];
  /** Splits a change to the query's output among the results that it concerns. */
  split(difference: Difference, warnings: readonly string[]): ResultChange[];
  release(): void;
}

/** The plan of a single live result, whose constants and arguments are part of the plan. */
export class OwnPlan implements LivePlan {
  readonly running: RunningQuery;
  readonly results: ReadonlySet<LiveResult>;
  readonly #result: LiveResult;

  constructor(result: LiveResult, running: RunningQuery) {
    this.running = running;
    this.results = new Set([result]);
    this.#result = result;
  }

  rows(): Row[] {
    return this.running.all();
  }

  warnings(): string[] {
    return this.running.warnings(this.#result.spec);
  }

  split(difference: Difference, warnings: readonly string[]): ResultChange[] {
    return [{ result: this.#result, difference, warnings }];
  }

  release(): void {
    this.running.dataflow.release();
  }
}
