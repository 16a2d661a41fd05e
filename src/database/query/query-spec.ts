import { checkQuery, parseQuery, type Query, type RuleSet, shapeOf, valueIn } from '../../language/index.js';
import { type Datum, type QueryResult, type Row, toEdn } from '../../protocol/index.js';
import { type CommitPoint, withFrontier } from './commit-point.js';

/** A query as a caller gave it: text and arguments, neither parsed nor checked. */
export interface QuerySpec {
  readonly text: string;
  readonly args: readonly Datum[];
  readonly factorised?: boolean;
  /** The name of the view, if the caller asked for one. `text` is then the view's. */
  readonly view?: string;
}

/** Identifies a query's result. Queries that differ only in variable names or clause order have equal keys. */
export interface QueryKey {
  /** The query without its constants and arguments, which leave holes. See `language/syntax/shape.ts`. */
  readonly shape: string;
  /** The value in each hole of the shape, and the same values as EDN. */
  readonly values: readonly Datum[];
  readonly texts: readonly string[];
  /** The shape and the values as one string. */
  readonly id: string;
}

/** Parses a query and checks it against some rules. */
export function queryOf({ text, args }: QuerySpec, rules: RuleSet): Query {
  return checkQuery(parseQuery(text), args, rules);
}

/** Whether there is an argument for each input, and no list where a single value is expected. */
export function fitsInputs({ text, args }: QuerySpec): boolean {
  const { inputs } = parseQuery(text);
  return (
    args.length === inputs.length &&
    inputs.every(({ binding }, i) => binding.kind !== 'variable' || !Array.isArray(args[i]))
  );
}

/** The arguments must fit the inputs. */
export function keyOf({ text, args, factorised }: QuerySpec): QueryKey {
  const syntax = parseQuery(text);
  const { key: shape, holes } = shapeOf(syntax);
  const values = holes.map((hole) => valueIn(hole, syntax, args));
  const texts = values.map(toEdn);
  return { shape, values, texts, id: `${shape}${factorised ? 'factors' : ''} ${texts.join(' ')}` };
}

export function callsAny({ program }: Query, rules: ReadonlySet<string>): boolean {
  return rules.size > 0 && [...program.predicates()].some(({ name }) => rules.has(name));
}

/** A result that can be read whole. */
export interface ResultSource {
  all(): Row[];
  warnings(): string[];
}

export function resultOf(
  { text }: QuerySpec,
  source: ResultSource,
  { tx, frontier }: CommitPoint,
): QueryResult {
  const columns = [...parseQuery(text).columns];
  return withFrontier({ tx, columns, rows: source.all(), warnings: source.warnings() }, frontier);
}
