import type { HashIndex, ResourceScope } from '../../../arrangements/index.js';
import { StalePlan } from '../../../dataflow/index.js';
import {
  atom,
  constant,
  isExtremum,
  namesOf,
  type Predicate,
  Program,
  type Query,
  type Rule,
  variable,
  variablesOf,
} from '../../../language/index.js';
import type { Datum, Row } from '../../../protocol/index.js';
import { RunningQuery, type QueryContext } from '../../query/running-query.js';

/** One way in which a rule's body holds. */
export interface Derivation {
  readonly rule: Rule;
  readonly bindings: ReadonlyMap<string, Datum>;
}

/** The derivations of one row. They are decoded only when `take` is called. */
export interface Found {
  readonly count: number;
  readonly take: (most: number) => Derivation[];
}

const NUMBER = variable('the number of a row');

let dataflows = 0;

/** Whether a predicate's rows depend on all bindings of their group, as with `sum`, and not on one, as with `min`. */
export function summarises({ aggregates }: Predicate): boolean {
  return aggregates !== undefined && !isExtremum(aggregates);
}

/**
 * Finds the derivations of given rows of one predicate. It runs the predicate's rule bodies as a live query, with those
 * rows as parameters. Demand limits the evaluation to what the rows need, and later rows reuse the work for earlier
 * ones.
 */
export class Derivations {
  readonly #predicate: Predicate;
  readonly #program: Program;
  readonly #context: QueryContext;
  /** The variables of each rule. A row of the query is a row number, a rule index, and then these variables' values. */
  readonly #variables: readonly string[][];
  /** The rows that have been asked about, each prefixed with its number. */
  readonly #asked: Row[] = [];
  #live: { running: RunningQuery; scope: ResourceScope; byNumber: HashIndex } | undefined;

  constructor(predicate: Predicate, program: Program, context: QueryContext) {
    this.#predicate = predicate;
    this.#program = program;
    this.#context = context;
    this.#variables = predicate.rules.map(({ head, body }) => [
      ...new Set([...namesOf(head), ...body.flatMap(variablesOf)]),
    ]);
  }

  /** Finds the derivations of each row. The results are valid only until the next call. */
  of(rows: readonly Row[]): Found[] {
    const asked = rows.map((row, i) => [this.#asked.length + i, ...this.#given(row)]);
    for (const row of asked) this.#asked.push(row);
    if (this.#live && !this.#context.engine.feed(this.#live.running.dataflow, [asked], 1)) {
      const { failure } = this.#live.running.dataflow;
      if (!(failure instanceof StalePlan)) throw failure!;
      this.release();
    }
    const { running, byNumber } = (this.#live ??= this.#start());
    return asked.map(([number]) => {
      const found = byNumber.rows(number as number);
      const take = (most: number): Derivation[] =>
        running.rows(found, Math.min(found.length, most)).map(([place, ...values]) => ({
          rule: this.#predicate.rules[place as number],
          bindings: new Map(this.#variables[place as number].map((name, i) => [name, values[i]])),
        }));
      return { count: found.length, take };
    });
  }

  release(): void {
    this.#live?.scope.release();
    this.#live?.running.dataflow.release();
    this.#live = undefined;
  }

  /** The columns of a row or head that all its derivations share: all but the aggregates, if `summarises` holds. */
  #given<T>(columns: readonly T[]): T[] {
    const { arity, aggregates } = this.#predicate;
    return columns.slice(0, arity).filter((_, i) => !summarises(this.#predicate) || !aggregates![i]);
  }

  #start(): { running: RunningQuery; scope: ResourceScope; byNumber: HashIndex } {
    const running = new RunningQuery(this.#toQuery(), this.#context, { live: true });
    const scope = this.#context.arrangements.openScope();
    return { running, scope, byNumber: scope.index(running.output, [0]) };
  }

  #toQuery(): Query {
    const width = Math.max(...this.#variables.map(({ length }) => length));
    const asked: Predicate = {
      name: '?why rows',
      origin: 'builtin',
      arity: this.#asked[0].length,
      rules: [],
      rows: [...this.#asked],
      parameters: { name: `why ${dataflows++}`, place: 0 },
    };
    const rules = this.#predicate.rules.map(({ head, body }, place) => {
      const names = this.#variables[place];
      const values = Array.from({ length: width }, (_, i) =>
        i < names.length ? variable(names[i]) : constant(0),
      );
      return {
        head: [NUMBER, constant(place), ...values],
        body: [atom(asked.name, [NUMBER, ...this.#given(head)]), ...body],
      };
    });
    const root: Predicate = { name: '?why derivations', origin: 'query', arity: 2 + width, rules };
    const all = new Map(
      [...this.#program.predicates(), asked].map((predicate) => [predicate.name, predicate]),
    );
    return {
      program: new Program([root], all),
      root: root.name,
      columns: [],
      hidden: 0,
      pulls: [],
      order: [],
      shared: true,
    };
  }
}
