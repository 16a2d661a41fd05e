import { checkQuery, parseQuery, type Query, type RuleSet, shapeOf, valueIn } from '../../language/index.js';
import { type Datum, type QueryResult, type Row, toEdn } from '../../protocol/index.js';

/** A query as a caller gave it. */
export interface QuerySpec {
  readonly text: string;
  readonly args: readonly Datum[];
  readonly factorised?: boolean;
  /** The view whose text it is, if it was asked by that name. */
  readonly view?: string;
}

/** What decides a spec's result, whatever its wording. */
export interface QueryKey {
  readonly shape: string;
  /** What it has in each hole of its shape, and the same as text. */
  readonly values: readonly Datum[];
  readonly texts: readonly string[];
  /** All of that as one string. */
  readonly key: string;
}

export function queryOf({ text, args }: QuerySpec, rules: RuleSet): Query {
  return checkQuery(parseQuery(text), args, rules);
}

/** Requires that the spec's arguments fit it. */
export function keyOfQuery({ text, args, factorised }: QuerySpec): QueryKey {
  const syntax = parseQuery(text);
  const { key: shape, holes } = shapeOf(syntax);
  const values = holes.map((hole) => valueIn(hole, syntax, args));
  const texts = values.map(toEdn);
  return { shape, values, texts, key: `${shape}${factorised ? 'factors' : ''} ${texts.join(' ')}` };
}

export function callsAny({ program }: Query, rules: ReadonlySet<string>): boolean {
  return rules.size > 0 && [...program.predicates()].some(({ name }) => rules.has(name));
}

/** A commit, and the frontier after it. */
export interface Point {
  readonly tx: number;
  readonly frontier: number | undefined;
}

/** A result as it stands. */
export interface Readable {
  all(): Row[];
  warnings(): string[];
}

export function resultOf({ text }: QuerySpec, readable: Readable, { tx, frontier }: Point): QueryResult {
  const columns = [...parseQuery(text).columns];
  return withFrontier({ tx, columns, rows: readable.all(), warnings: readable.warnings() }, frontier);
}

/** A database without writers does not mention one. */
export function withFrontier<T extends object>(
  result: T,
  frontier: number | undefined,
): T & { frontier?: number } {
  return frontier === undefined ? result : Object.assign(result, { frontier });
}
