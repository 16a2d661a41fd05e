import type { Arrangements, Relation } from '../arrangements/index.js';
import { type Dataflow, type Engine, Misplanned, rowOrder, type SavedNodes } from '../dataflow/index.js';
import { checkQuery, parseQuery, type Query, type RuleSet, type SortKey } from '../language/index.js';
import type { Plan } from '../planner/index.js';
import { type Datum, type QueryResult, REFERENCE, type Row, suggestion } from '../protocol/index.js';

/** A query as a caller gave it. */
export interface Question {
  readonly text: string;
  readonly args: readonly Datum[];
  readonly factorised?: boolean;
  /** The view whose text it is, if it was asked by that name. */
  readonly view?: string;
}

/** What a question is answered from. */
export interface Basis {
  readonly rules: RuleSet;
  readonly arrangements: Arrangements;
  readonly engine: Engine;
}

export interface Start {
  readonly live: boolean;
  /** A plan made earlier for the same question and rules, whose nodes may be running or saved. */
  readonly plan?: Plan;
  readonly saved?: SavedNodes;
}

export function queryOf({ text, args }: Question, rules: RuleSet): Query {
  return checkQuery(parseQuery(text), args, rules);
}

export function callsAny({ program }: Query, rules: ReadonlySet<string>): boolean {
  return rules.size > 0 && [...program.predicates()].some(({ name }) => rules.has(name));
}

/** A question with the dataflow that answers it, and the means to read that as rows. */
export class Answer {
  readonly query: Query;
  readonly plan: Plan;
  readonly dataflow: Dataflow;
  readonly #arrangements: Arrangements;
  readonly #engine: Engine;
  /** Undefined if the rows may come in any order. */
  readonly #order: readonly SortKey[] | undefined;

  /** The caller must release the dataflow: at once, unless it is `live`. */
  constructor(
    question: Question,
    { rules, arrangements, engine }: Basis,
    { live, plan: given, saved }: Start,
  ) {
    const query = (this.query = queryOf(question, rules));
    const { factorised = false } = question;
    const start = (expandsArithmetic: boolean): [Plan, Dataflow] => {
      const plan = (expandsArithmetic && given) || engine.plan(query, { factorised, expandsArithmetic });
      try {
        return [plan, engine.start(plan, live, plan === given ? saved : undefined)];
      } catch (error) {
        if (error instanceof Misplanned && expandsArithmetic) return start(false);
        throw error;
      }
    };
    [this.plan, this.dataflow] = start(true);
    this.#arrangements = arrangements;
    this.#engine = engine;
    this.#order = query.order.length > 0 || query.window ? query.order : undefined;
  }

  get output(): Relation {
    return this.dataflow.output;
  }

  result(tx: number): QueryResult {
    return { tx, columns: [...this.query.columns], rows: this.all(), warnings: this.warnings() };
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
    const { factors } = this.plan;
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
    const unused = this.plan.attributes.filter((name) => !arrangements.attribute(name)?.used);
    const known = unused.length > 0 ? Array.from(arrangements.attributes(), ({ name }) => name) : [];
    return [
      ...unused.map((name) => `the attribute ${name} has never been used${suggestion(name, known)}`),
      ...this.#engine.standingWarnings(this.dataflow),
    ];
  }
}
