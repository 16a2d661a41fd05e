import type { Attribute } from '../../arrangements/index.js';
import { type PreparedDataflow, resultLimit } from '../../dataflow/index.js';
import { checkSharedQuery, Parameters, parseQuery, shapeOf } from '../../language/index.js';
import type { Plan } from '../../planner/index.js';
import { type Datum, exhausted, type Limits } from '../../protocol/index.js';
import { queryOf, type QuerySpec, type ResultSource } from './query-spec.js';
import { type QueryContext, RunningQuery } from './running-query.js';

/** A plan is out of date once half of an attribute's facts have changed, and this many more. */
const DRIFT_FLOOR = 64;

const overBudget = (): Error => exhausted('a prepared read has passed its budget');

/** An attribute as the planner saw it. */
interface Assumption {
  readonly name: string;
  /** The plan is out of date once the attribute's count of changes has passed this. */
  readonly changes: number;
  readonly declaration: Attribute['declaration'];
}

/** A query that has been checked, planned and compiled once, and can be evaluated for any values of its parameters. */
export class PreparedQuery {
  /** For each hole of the query's shape, whether it is a parameter. The other holes are constants in the plan. */
  readonly #isParameter: readonly boolean[];
  readonly #parameters: Parameters | undefined;
  readonly #context: QueryContext;
  readonly #limits: Limits;
  readonly #resultRows: number;
  readonly #dataflow: PreparedDataflow;
  readonly #running: RunningQuery;
  readonly #assumptions: readonly Assumption[];

  constructor(spec: QuerySpec, isParameter: readonly boolean[], context: QueryContext, limits: Limits) {
    const syntax = parseQuery(spec.text);
    const holes = shapeOf(syntax).holes.filter((_, i) => isParameter[i]);
    const parameters = (this.#parameters = holes.length > 0 ? new Parameters(syntax, holes) : undefined);
    const rows = parameters?.variables.map(() => []) ?? [];
    const query = parameters
      ? checkSharedQuery(syntax, spec.args, context.rules, { name: 'prepared', parameters, rows })
      : queryOf(spec, context.rules);
    [this.#isParameter, this.#context, this.#limits] = [isParameter, context, limits];
    this.#resultRows = resultLimit(limits, syntax.columns.length).rows;
    this.#dataflow = context.engine.prepare(query);
    this.#running = new RunningQuery(query, context, this.#dataflow);
    this.#assumptions = this.plan.attributes.map((name) => {
      const { facts, declaration } = context.arrangements.attribute(name) ?? {};
      return { name, declaration, changes: DRIFT_FLOOR + (facts ? facts.changes + facts.count / 2 : 0) };
    });
  }

  get plan(): Plan {
    return this.#dataflow.plan;
  }

  /** The memory that the query keeps between reads, apart from indexes. */
  get bytes(): number {
    return this.#dataflow.bytes;
  }

  get matchesLiveNodes(): boolean {
    return this.#dataflow.matchesLiveNodes;
  }

  /** Whether the attributes are declared as they were when the query was planned, and most of their facts are the same. */
  get matchesAttributes(): boolean {
    return this.#assumptions.every(({ name, changes, declaration }) => {
      const attribute = this.#context.arrangements.attribute(name);
      return attribute?.declaration === declaration && (attribute?.facts.changes ?? 0) <= changes;
    });
  }

  /**
   * Evaluates the query with the given value in each hole, and calls `read` on the result. It throws if that needs more
   * than `budget` steps of work or passes a limit, and must then be released.
   */
  evaluate<T>(values: readonly Datum[], budget: number, read: (result: ResultSource) => T): T {
    const [dataflow, { meter, memory }] = [this.#dataflow, this.#context.arrangements];
    const rows =
      this.#parameters?.rowsOf(
        0,
        values.filter((_, i) => this.#isParameter[i]),
      ) ?? [];
    memory.allow(this.#limits);
    try {
      meter.within(Math.min(budget, this.#limits.evaluationWork), overBudget, () => dataflow.evaluate(rows));
    } finally {
      memory.allow(undefined);
    }
    if (dataflow.output.count > this.#resultRows) throw overBudget();
    const result = read(this.#running);
    dataflow.reset();
    return result;
  }

  release(): void {
    this.#dataflow.release();
  }
}
