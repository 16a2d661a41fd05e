// Checks of a call's arguments that need no database. They run before anything is sent or logged, so that
// an embedded and a remote database refuse the same input in the same words.
import { ATTRIBUTE_TYPES, type AttributeType } from './api.js';
import { invalid, within } from './errors.js';
import { plural, suggestion } from './text.js';
import { type Datum, describe, isPlainObject, toAttribute, toValue } from './values.js';

export const MAX_QUERY_LENGTH = 2 ** 16;
export const MAX_RULES_LENGTH = 2 ** 20;
const MAX_ID_LENGTH = 256;
const MAX_ARGUMENT_DEPTH = 8;
const DATABASE_NAME = /^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$/;

export interface Declaration {
  readonly name: string;
  readonly cardinality: 'one' | 'many';
  readonly type?: AttributeType;
  readonly unique: boolean;
}

export interface QueryRequest {
  readonly text: string;
  readonly args: Datum[];
}

export interface SubscribeRequest extends QueryRequest {
  readonly progress: boolean;
  readonly factorised: boolean;
}

export interface RulesRequest {
  readonly text: string;
  readonly replace: boolean;
}

/** A misspelt option is refused, since ignoring it would do something other than what was asked. */
export function toOptions(input: unknown, known: readonly string[]): Record<string, unknown> {
  if (input === undefined) return {};
  if (!isPlainObject(input))
    throw invalid(`expected an object with ${known.join(', ')}, not ${describe(input)}`);
  for (const key in input) {
    if (known.includes(key) || input[key] === undefined) continue;
    const hint = suggestion(key, known) || `; the options are ${known.join(', ')}`;
    throw invalid(`unknown option ${describe(key)}${hint}`);
  }
  return input;
}

export function toArray(input: unknown, name: string): readonly unknown[] {
  if (!Array.isArray(input)) throw invalid(`${name} must be an array, not ${describe(input)}`);
  return input;
}

export function toText(input: unknown, name: string, limit: number): string {
  if (typeof input !== 'string') throw invalid(`${name} must be a string, not ${describe(input)}`);
  if (input.length > limit)
    throw invalid(`${name} is longer than the limit of ${plural(limit, 'character')}`);
  if (!input.isWellFormed()) throw invalid(`${name} has a lone surrogate`);
  return input;
}

export function toFlag(input: unknown, name: string): boolean {
  if (input === undefined || typeof input === 'boolean') return input ?? false;
  throw invalid(`${name} must be true or false, not ${describe(input)}`);
}

function toChoice<T extends string>(input: unknown, name: string, choices: readonly T[]): T | undefined {
  if (input === undefined || choices.includes(input as T)) return input as T | undefined;
  throw invalid(`${name} must be one of ${choices.join(', ')}, not ${describe(input)}`);
}

function toEach<T>(input: unknown, name: string, convert: (item: unknown) => T): T[] {
  return Array.from(toArray(input, name), (item, index) => {
    try {
      return convert(item);
    } catch (error) {
      throw within(`${name}[${index}]`, error);
    }
  });
}

export function toDatabaseName(input: unknown = 'default'): string {
  if (typeof input === 'string' && DATABASE_NAME.test(input)) return input;
  throw invalid(
    `${describe(input)} is not a database name, which has up to 64 letters, digits, dots, ` +
      'hyphens and underscores, and starts with a letter or digit',
  );
}

export function toDeclarations(input: unknown): Declaration[] {
  const seen = new Set<string>();
  return toEach(input, 'attributes', (item) => {
    const fields = toOptions(item, ['name', 'cardinality', 'type', 'unique']);
    const name = toAttribute(fields.name);
    if (seen.has(name)) throw invalid(`${name} is declared twice`);
    seen.add(name);
    return {
      name,
      cardinality: toChoice(fields.cardinality, 'cardinality', ['one', 'many'] as const) ?? 'many',
      type: toChoice(fields.type, 'type', ATTRIBUTE_TYPES),
      unique: toFlag(fields.unique, 'unique'),
    };
  });
}

export function toRulesRequest(text: unknown, options: unknown): RulesRequest {
  const { replace } = toOptions(options, ['replace']);
  return { text: toText(text, 'rule text', MAX_RULES_LENGTH), replace: toFlag(replace, 'replace') };
}

export function toRuleNames(input: unknown): string[] {
  return toEach(input, 'names', (name) => toText(name, 'a rule name', MAX_QUERY_LENGTH));
}

export function toTransactionId(options: unknown): string | undefined {
  if (options === undefined) return undefined;
  const { id } = toOptions(options, ['id']);
  if (id === '') throw invalid('a transaction id must not be empty');
  return id === undefined ? undefined : toText(id, 'a transaction id', MAX_ID_LENGTH);
}

export function toQueryRequest(text: unknown, options: unknown): QueryRequest {
  const { args = [] } = toOptions(options, ['args']);
  return {
    text: toText(text, 'query text', MAX_QUERY_LENGTH),
    args: toEach(args, 'args', (arg) => toArgument(arg, 0)),
  };
}

export function toSubscribeRequest(text: unknown, options: unknown): SubscribeRequest {
  const { args, progress, factorised } = toOptions(options, ['args', 'progress', 'factorised']);
  return {
    ...toQueryRequest(text, { args }),
    progress: toFlag(progress, 'progress'),
    factorised: toFlag(factorised, 'factorised'),
  };
}

function toArgument(input: unknown, depth: number): Datum {
  if (!Array.isArray(input)) return toValue(input);
  if (depth === MAX_ARGUMENT_DEPTH)
    throw invalid(`arrays nest deeper than the limit of ${MAX_ARGUMENT_DEPTH}`);
  return Array.from(input, (item) => toArgument(item, depth + 1));
}
