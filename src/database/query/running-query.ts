import type { Arrangements, Relation } from '../../arrangements/index.js';
import {
  type Dataflow,
  type Engine,
  type PreparedDataflow,
  StalePlan,
  rowOrder,
  type SavedNodes,
} from '../../dataflow/index.js';
import type { Query, RuleSet, SortKey } from '../../language/index.js';
import { Exporter } from './exporter.js';
import type { QuerySpec } from './query-spec.js';
import { neverUsed, TypeWarnings } from './type-warnings.js';
import type { Plan } from '../../planner/index.js';
import {
  type Datum,
  FactflowError,
  messageOf,
  REFERENCE,
  type Row,
  toFactflowError,
} from '../../protocol/index.js';

/** What a decoded row takes on the JavaScript heap, without the values in it. */
const [BYTES_PER_ROW, BYTES_PER_COLUMN] = [56, 8];

/** One less than a power of two. */
const ROWS_PER_POLL = 4095;

/** What queries are evaluated against. */
export interface QueryContext {
  readonly rules: RuleSet;
  readonly arrangements: Arrangements;
  readonly engine: Engine;
}

export interface StartOptions {
  /** Whether the dataflow will follow later commits. */
  readonly live: boolean;
  readonly factorised?: boolean;
  /** A plan that was made earlier for the same query, whose nodes may be running or saved. */
  readonly plan?: Plan;
  readonly saved?: SavedNodes;
}

/** A query with the dataflow that evaluates it, and the means to decode that dataflow's output as rows. */
export class RunningQuery {
  readonly query: Query;
  readonly plan: Plan;
  readonly dataflow: Dataflow;
  readonly #arrangements: Arrangements;
  readonly #engine: Engine;
  /** Undefined if the rows may come in any order. */
  readonly #order: readonly SortKey[] | undefined;
  #types: TypeWarnings | undefined;

  /** Starts the query, unless it is given a dataflow. The caller must release that: at once, unless it is `live`. */
  constructor(query: Query, { arrangements, engine }: QueryContext, how: StartOptions | PreparedDataflow) {
    [this.plan, this.dataflow] = 'live' in how ? start(query, engine, how) : [how.plan, how];
    this.query = query;
    this.#arrangements = arrangements;
    this.#engine = engine;
    this.#order = query.order.length > 0 || query.window ? query.order : undefined;
  }

  get output(): Relation {
    return this.dataflow.output;
  }

  /** The number of leading output columns that are not in the result: 1 for a shared plan's member number, else 0. */
  get skipped(): number {
    return Number(this.query.shared);
  }

  all(): Row[] {
    return this.rows(this.output.scan(), this.output.listed);
  }

  /** Decodes the output rows with the first `count` of these row numbers, sorted if the query has an order. */
  rows(numbers: Int32Array, count = numbers.length): Row[] {
    const { dictionary, meter, heapBudget } = this.#arrangements;
    const { skipped } = this;
    const { cells, arity, stride } = this.output;
    const order = this.#order && rowOrder(this.output, this.#order, dictionary);
    const sorted = order ? numbers.slice(0, count).sort((a, b) => (meter.progress(1), order(a, b))) : numbers;
    const { factors } = this.plan;
    let exporter: Exporter | undefined;
    const bytes = count * (BYTES_PER_ROW + BYTES_PER_COLUMN * arity);
    heapBudget.expect(bytes);
    const rows = new Array<Row>(count);
    for (let i = 0; i < count; i++) {
      if ((i & ROWS_PER_POLL) === ROWS_PER_POLL) meter.progress(ROWS_PER_POLL);
      const at = sorted[i] * stride + skipped;
      const width = factors ? 1 + factors[cells[at]].length : arity - skipped - this.query.hidden;
      const row = (rows[i] = new Array<Datum>(width));
      for (let column = 0; column < width; column++) {
        const cell = cells[at + column];
        row[column] =
          cell < REFERENCE ? cell : (exporter ??= new Exporter(this.#arrangements, bytes)).export(cell);
      }
    }
    exporter?.check();
    meter.work += count;
    return rows;
  }

  /** The warnings that go with the full result. With the `spec` of one query, these cover its constants and arguments. */
  warnings(spec?: QuerySpec): string[] {
    const arrangements = this.#arrangements;
    const unused = this.plan.attributes.filter((name) => !arrangements.attribute(name)?.used);
    const standing = this.#engine.standingWarnings(this.dataflow);
    if (spec) (this.#types ??= new TypeWarnings(spec, this.query, arrangements)).addTo(standing, spec);
    if (unused.length === 0) return standing;
    return [...new Set([...unused.map((name) => neverUsed(name, arrangements)), ...standing])];
  }

  /** Calls `read`, and then releases the dataflow. */
  consume<T>(read: (running: this) => T): T {
    try {
      return read(this);
    } finally {
      this.dataflow.release();
    }
  }
}

/** If the arithmetic in the plan's rings may overflow, the query is planned again without it. */
function start(
  query: Query,
  engine: Engine,
  options: StartOptions,
  expandsArithmetic = true,
): [Plan, Dataflow] {
  const { live, factorised = false, plan: given, saved } = options;
  const plan =
    (expandsArithmetic && given) || engine.plan(query, { factorised, expandsArithmetic, isOneShot: !live });
  try {
    return [plan, engine.start(plan, live, plan === given ? saved : undefined)];
  } catch (error) {
    if (error instanceof StalePlan && expandsArithmetic) return start(query, engine, options, false);
    throw error;
  }
}

/** Starts the query that replaces `before` after a change of rules or plan. Throws if it is invalid or has new factors. */
export function successorOf(before: RunningQuery, start: () => RunningQuery): RunningQuery {
  try {
    const after = start();
    if (JSON.stringify(after.plan.factors) === JSON.stringify(before.plan.factors)) return after;
    after.dataflow.release();
    throw new FactflowError(
      'FAILED_PRECONDITION',
      'a rule that the query uses was changed, and its factors with it',
    );
  } catch (error) {
    if (toFactflowError(error).code !== 'INVALID_ARGUMENT') throw error;
    const message = `a rule that the query uses was changed or dropped: ${messageOf(error)}`;
    throw new FactflowError('FAILED_PRECONDITION', message);
  }
}

/** Whether an error comes from a query or its data, and not from a bug. A `RangeError` means no stack or memory is left. */
export function isEvaluationFailure(error: unknown): boolean {
  return error instanceof FactflowError || error instanceof StalePlan || error instanceof RangeError;
}
