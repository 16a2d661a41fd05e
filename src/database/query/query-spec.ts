import {
  checkQuery,
  instanceOf,
  parseQuery,
  type Query,
  type RuleSet,
  valueIn,
} from '../../language/index.js';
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

export function fitsInputs({ text, args }: QuerySpec): boolean {
  return args.length === instanceOf(text).syntax.inputs.length;
}

/** The value in each hole of the query's shape. */
export function valuesOf(spec: QuerySpec): Datum[] {
  return instanceOf(spec.text).shape.holes.map((_, hole) => valueOf(spec, hole));
}

export function valueOf({ text, args }: QuerySpec, hole: number): Datum {
  const { syntax, shape, constants } = instanceOf(text);
  return constants[hole] ?? valueIn(shape.holes[hole], syntax, args);
}

/** The arguments must fit the inputs. */
export function keyOf(spec: QuerySpec): QueryKey {
  const [shape, values, { factorised }] = [instanceOf(spec.text).shape.key, valuesOf(spec), spec];
  const texts = values.map(toEdn);
  return { shape, values, texts, id: `${shape}${factorised ? 'factors' : ''} ${texts.join(' ')}` };
}

export function callsAny({ program }: Query, rules: ReadonlySet<string>): boolean {
  return rules.size > 0 && [...program.predicates()].some(({ name }) => rules.has(name));
}

/** A result that can be read whole. */
export interface ResultSource {
  all(): Row[];
  warnings(spec: QuerySpec): string[];
}

export function resultOf(spec: QuerySpec, source: ResultSource, { tx, frontier }: CommitPoint): QueryResult {
  const columns = instanceOf(spec.text).syntax.columns.slice();
  return withFrontier({ tx, columns, rows: source.all(), warnings: source.warnings(spec) }, frontier);
}
