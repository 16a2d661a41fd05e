import type { Arrangements, Relation } from '../arrangements/index.js';
import { type Dataflow, type Engine, Misplanned, rowOrder } from '../dataflow/index.js';
import { checkQuery, type Query, type QuerySyntax, type RuleSet, type SortKey } from '../language/index.js';
import type { Plan } from '../planner/index.js';
import { type Datum, REFERENCE, type Row, suggestion } from '../protocol/index.js';

/** A query as a caller gave it. */
export interface Question {
  readonly syntax: QuerySyntax;
  readonly args: readonly Datum[];
  readonly factorised?: boolean;
}

/** A question with the dataflow that answers it, and the means to read that as rows. */
export class Answer {
  readonly query: Query;
  readonly dataflow: Dataflow;
  readonly #arrangements: Arrangements;
  readonly #engine: Engine;
  readonly #plan: Plan;
  /** Undefined if the rows may come in any order. */
  readonly #order: readonly SortKey[] | undefined;

  /** The caller must release the dataflow: at once, unless it is `live`. */
  constructor(
    { syntax, args, factorised = false }: Question,
    rules: RuleSet,
    arrangements: Arrangements,
    engine: Engine,
    live: boolean,
  ) {
    this.query = checkQuery(syntax, args, rules);
    const start = (expandsArithmetic: boolean): [Plan, Dataflow] => {
      const plan = engine.plan(this.query, { factorised, expandsArithmetic });
      try {
        return [plan, engine.start(plan, live)];
      } catch (error) {
        if (error instanceof Misplanned && expandsArithmetic) return start(false);
        throw error;
      }
    };
    [this.#plan, this.dataflow] = start(true);
    this.#arrangements = arrangements;
    this.#engine = engine;
    this.#order = syntax.order.length > 0 || syntax.window ? syntax.order : undefined;
  }

  get output(): Relation {
    return this.dataflow.output;
  }

  /** The columns of each factor, if the result is factorised. */
  get factors(): Plan['factors'] {
    return this.#plan.factors;
  }

  all(): Row[] {
    return this.rows(this.output.scan(), this.output.listed);
  }

  /** The present rows that another answer lacks. */
  without({ output: other }: Answer): Row[] {
    const { output } = this;
    const own = output
      .scan()
      .filter((row) => !other.isPresent(other.find(output.cells, row * output.stride)));
    return this.rows(own, own.length);
  }

  /** Decodes the first `count` of some rows of the output. */
  rows(numbers: Int32Array, count: number): Row[] {
    const { dictionary, meter } = this.#arrangements;
    const { cells, arity, stride } = this.output;
    const sorted = this.#order
      ? numbers.slice(0, count).sort(rowOrder(this.output, this.#order, dictionary))
      : numbers;
    const { factors } = this.#plan;
    const rows = new Array<Row>(count);
    for (let i = 0; i < count; i++) {
      const at = sorted[i] * stride;
      const width = factors ? 1 + factors[cells[at]].length : arity;
      const row = (rows[i] = new Array<Datum>(width));
      for (let column = 0; column < width; column++) {
        const cell = cells[at + column];
        row[column] = cell < REFERENCE ? cell : dictionary.export(cell);
      }
    }
    meter.work += count;
    return rows;
  }

  /** What a reader of the whole result should be told. */
  warnings(): string[] {
    const arrangements = this.#arrangements;
    const unused = this.#plan.attributes.filter((name) => !arrangements.attribute(name)?.used);
    const known = unused.length > 0 ? Array.from(arrangements.attributes(), ({ name }) => name) : [];
    return [
      ...unused.map((name) => `the attribute ${name} has never been used${suggestion(name, known)}`),
      ...this.#engine.standingWarnings(this.dataflow),
    ];
  }
}
