// Checks of the arguments of queries and subscriptions, as `requests.ts` has for the other calls.
import { type Batch, toBatch } from './batch.js';
import { invalid, within } from './errors.js';
import {
  toAmount,
  toEach,
  toFlag,
  toName,
  toOptions,
  toQueryText,
  toTime,
  toTx,
  toViewName,
} from './requests.js';
import { type Datum, toValue } from './values.js';

const MAX_ARGUMENT_DEPTH = 8;
const QUERY_OPTIONS = ['args', 'rules', 'asOf', 'through', 'timeout', 'with', 'tentative', 'system'];
const SUBSCRIBE_OPTIONS = ['args', 'rules', 'after', 'progress', 'factorised', 'tentative', 'system'];

/** Joins the option `rules` to the text of its query. Errors after it count their lines from there. */
export const RULES_MARK = '\n% ; the option rules\n';

/** What a read evaluates: a query's text, or a view's name. */
export type Source = { readonly text: string } | { readonly view: string };

export interface QueryRequest {
  readonly source: Source;
  readonly args: Datum[];
  readonly asOf?: number;
  readonly through?: number;
  readonly timeout?: number;
  readonly with?: Batch;
  readonly tentative: boolean;
  readonly system: boolean;
}

export interface SubscribeRequest {
  readonly source: Source;
  readonly args: Datum[];
  readonly progress: boolean;
  readonly factorised: boolean;
  readonly after?: string;
  readonly tentative: boolean;
  readonly system: boolean;
}

/** A source whose text or name has yet to be checked. */
export type GivenSource = { readonly text: unknown } | { readonly view: unknown };

export function toQueryRequest(source: GivenSource, options: unknown): QueryRequest {
  const given = toOptions(options, QUERY_OPTIONS);
  const { args, asOf, through, timeout, system } = given;
  if (through !== undefined && asOf !== undefined) throw invalid('give asOf or through, not both');
  if (through !== undefined && system) throw invalid('system facts have no event time: leave out through');
  return {
    source: toSource(source, given.rules),
    args: toArguments(args),
    asOf: asOf === undefined ? asOf : toTx(asOf, 'asOf'),
    through: through === undefined ? through : toTime(through, 'through'),
    timeout: timeout === undefined ? timeout : toAmount(timeout, 'timeout', 0),
    with: given.with === undefined ? undefined : toWhatIf(given.with, system),
    tentative: toTentative(given, ['asOf', 'through', 'with', 'system']),
    system: toSystem(system, source),
  };
}

export function toSubscribeRequest(source: GivenSource, options: unknown): SubscribeRequest {
  const given = toOptions(options, SUBSCRIBE_OPTIONS);
  const { args, after, progress, factorised, system } = given;
  return {
    source: toSource(source, given.rules),
    args: toArguments(args),
    progress: toFlag(progress, 'progress'),
    factorised: toFlag(factorised, 'factorised'),
    tentative: toTentative(given, ['after', 'system']),
    after: after === undefined ? after : toName(after, 'after'),
    system: toSystem(system, source),
  };
}

function toWhatIf(ops: unknown, system: unknown): Batch {
  if (system) throw invalid('system facts cannot be written: leave out with');
  try {
    return toBatch(ops);
  } catch (error) {
    throw within('with', error);
  }
}

/** `excluded` names the options that a tentative read cannot have. */
function toTentative(options: Record<string, unknown>, excluded: readonly string[]): boolean {
  if (!toFlag(options.tentative, 'tentative')) return false;
  const other = excluded.find((name) => options[name] !== undefined && options[name] !== false);
  if (other === 'after') throw invalid('a tentative subscription has no cursor: leave out after');
  if (other) throw invalid(`give tentative or ${other}, not both`);
  return true;
}

function toSystem(input: unknown, source: GivenSource): boolean {
  if (input === true && 'view' in source) throw invalid('system facts have no views: give a query');
  return toFlag(input, 'system');
}

function toSource(given: GivenSource, rules: unknown): Source {
  if ('view' in given && rules !== undefined) throw invalid('a view has its own rules: leave out rules');
  if ('view' in given) return { view: toViewName(given.view) };
  if (rules !== undefined && typeof rules !== 'string') throw invalid('rules must be a string');
  const text = toQueryText(given.text);
  return { text: rules === undefined ? text : toQueryText(text + RULES_MARK + rules) };
}

function toArguments(args: unknown = []): Datum[] {
  return toEach(args, 'args', (arg) => toArgument(arg, 0));
}

function toArgument(input: unknown, depth: number): Datum {
  if (!Array.isArray(input)) return toValue(input);
  if (depth === MAX_ARGUMENT_DEPTH)
    throw invalid(`arrays nest deeper than the limit of ${MAX_ARGUMENT_DEPTH}`);
  return Array.from(input, (item) => toArgument(item, depth + 1));
}
