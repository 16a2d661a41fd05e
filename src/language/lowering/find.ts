// Lowers the columns of a query. If some of them compute with aggregates, one predicate has the groups, and a second
// reads those, applies `:having` and computes the columns.
import { type Atom, atom, type Literal, namesOf, type Term, variable } from '../program.js';
import {
  aggregateOf,
  type Application,
  type Clause,
  type Expression,
  hasAggregate,
  headOf,
  isApplication,
  leavesOf,
  partsOf,
  type QuerySyntax,
  textOf,
} from '../syntax/syntax.js';
import { faultAt } from '../text/source.js';
import type { Lowering } from './lower.js';
import { distinctVariables } from './scope.js';

export interface Inputs {
  readonly literals: readonly Literal[];
  /** The variables of `:in` that have only one value, and so can be added to a group's key without changing it. */
  readonly singles: readonly string[];
}

/** Returns the name of the predicate that holds the query's rows. */
export function lowerFind(syntax: QuerySyntax, lowering: Lowering, inputs: Inputs): string {
  const { find, hidden, having } = syntax;
  const isPlain = (column: Expression): boolean => aggregateOf(column) !== undefined || !hasAggregate(column);
  if (having.length === 0 && (!find.some(hasAggregate) || (hidden === 0 && find.every(isPlain))))
    return define(find, syntax, lowering, inputs);
  const keys = returnedBy(syntax).filter((column) => !hasAggregate(column));
  const groups = new Groups(keys, inputs.singles);
  // A sort key that differs within a group is joined back in, with all its values. The first in the order will count.
  const varying = find
    .slice(find.length - hidden)
    .filter((key) => !hasAggregate(key) && !groups.determine(key));
  const head = find.map((column) => (varying.includes(column) ? variableFor(column) : groups.over(column)));
  const conditions = having.map((test): Clause => ({
    kind: 'call',
    expression: groups.inArguments(test),
    at: test.at,
  }));
  const read = (columns: readonly Expression[]): Atom =>
    atom(define(columns, syntax, lowering, inputs), columns.map(variableFor));
  const body = [...apart(groups.columns, syntax), ...(varying.length > 0 ? [[...keys, ...varying]] : [])].map(
    read,
  );
  return lowering.define('query', head.length, { rules: [lowering.rule(head, conditions, body)] });
}

function returnedBy({ find, hidden }: QuerySyntax): Expression[] {
  return find.slice(0, find.length - hidden);
}

/**
 * An aggregate that only filters or sorts must not change those that are returned. It gets a predicate of its own if an
 * input may have no result, which drops a binding, or if it adds a variable to those that `:with` keeps distinct.
 */
function apart(columns: readonly Expression[], syntax: QuerySyntax): (readonly Expression[])[] {
  const returned = new Set([...returnedBy(syntax).flatMap(partsOf), ...syntax.with].map(textOf));
  const aggregates = columns.filter(isApplication).filter(aggregateOf);
  const others: Expression[] = aggregates.filter((each) => !returned.has(textOf(each)));
  const matters = (input: Expression): boolean =>
    isApplication(input) || (syntax.with.length > 0 && !returned.has(textOf(input)));
  if (
    others.length === 0 ||
    others.length === aggregates.length ||
    !aggregates.some(({ args }) => args.some(matters))
  )
    return [columns];
  return [
    columns.filter((each) => !others.includes(each)),
    [...columns.filter((each) => !aggregateOf(each)), ...others],
  ];
}

/** Defines a predicate over `:where`. Each column is an aggregate, or holds none. */
function define(
  columns: readonly Expression[],
  syntax: QuerySyntax,
  lowering: Lowering,
  inputs: Inputs,
): string {
  const [head, aggregates] = [headOf(columns), columns.map(aggregateOf)];
  const kept =
    syntax.with.length > 0 ? [...[...head, ...returnedBy(syntax)].flatMap(leavesOf), ...syntax.with] : [];
  let rule = lowering.rule([...head, ...kept], syntax.clauses, inputs.literals);
  if (kept.length > 0) {
    const distinct = distinctVariables(rule.head);
    const projection = lowering.define('query', distinct.length, {
      rules: [{ head: distinct, body: rule.body }],
    });
    rule = { head: rule.head.slice(0, head.length), body: [atom(projection, distinct)] };
  }
  return lowering.define('query', columns.length, {
    rules: [rule],
    aggregates: aggregates.some(Boolean) ? aggregates : undefined,
  });
}

function variableFor(column: Expression): Term {
  return isApplication(column) ? variable(textOf(column)) : column;
}

/** The columns of a query's groups: the keys, and the aggregates and inputs that its expressions need. */
class Groups {
  readonly #columns: Map<string, Expression>;
  readonly #singles: readonly string[];

  constructor(keys: readonly Expression[], singles: readonly string[]) {
    this.#columns = new Map(keys.map((key) => [textOf(key), key]));
    this.#singles = singles;
  }

  get columns(): Expression[] {
    return [...this.#columns.values()];
  }

  /** Whether an expression without aggregates has one value in each group. */
  determine(expression: Expression): boolean {
    if (this.#columns.has(textOf(expression))) return true;
    return isApplication(expression)
      ? expression.args.every((arg) => this.determine(arg))
      : namesOf([expression]).every((name) => this.#singles.includes(name));
  }

  /** Rewrites an expression to read the columns, and adds those that it needs. */
  over(expression: Expression): Expression {
    const text = textOf(expression);
    if (aggregateOf(expression) || this.#singles.includes(text)) this.#columns.set(text, expression);
    if (this.#columns.has(text)) return variableFor(expression);
    if (isApplication(expression)) return this.inArguments(expression);
    if (expression.kind !== 'variable') return expression;
    throw faultAt(
      expression.at!,
      `${text} may differ within a group: add it to :find, or put it in an aggregate`,
    );
  }

  /** Like `over`, but the result is always a call. */
  inArguments(application: Application): Application {
    const isColumn = application.aggregate ?? this.#columns.has(textOf(application));
    if (isColumn)
      return { kind: 'application', name: 'identity', args: [this.over(application)], at: application.at };
    return { ...application, args: application.args.map((arg) => this.over(arg)) };
  }
}
