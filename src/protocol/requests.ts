// Checks of a call's arguments that need no database. They run before anything is sent or logged, so that
// an embedded and a remote database refuse the same input in the same words.
import { ATTRIBUTE_TYPES, type AttributeType } from './api.js';
import { invalid, within } from './errors.js';
import { plural, suggestion } from './text.js';
import { describe, isPlainObject, toAttribute } from './values.js';

export const MAX_QUERY_LENGTH = 2 ** 16;
export const MAX_RULES_LENGTH = 2 ** 20;
const MAX_NAME_LENGTH = 256;
const DAY_SECONDS = 24 * 60 * 60;
export const MAX_ID_SECONDS = 7 * DAY_SECONDS;
/** The latest time that a `Date` can hold. */
const MAX_TIME = 8.64e15;
/** Small enough that a time plus a duration stays below 2^53, and so is exact. */
const MAX_DURATION = 1e14;
const DATABASE_NAME = /^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$/;

export interface Declaration {
  readonly name: string;
  readonly cardinality: 'one' | 'many';
  readonly type?: AttributeType;
  readonly unique: boolean;
  readonly ttl?: number;
}

export interface ViewRequest {
  readonly name: string;
  readonly text: string;
  readonly checkpoint: boolean;
}

export interface WriterRequest {
  readonly name: string;
  readonly from?: number;
  readonly lease?: number;
}

/** A transaction's idempotency key, which makes it commit only once however often it is sent. */
export interface Identity {
  readonly id: string;
  /** How long the id is remembered. */
  readonly seconds: number;
  /** True for a copy that is sent because the response was lost. False for a retry after a refusal. */
  readonly resent: boolean;
  /** A random number that the original request and its copies share, or 0 if the client gave none. */
  readonly attempt: number;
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

export function toAmount(input: unknown, name: string, least: number): number {
  if (typeof input === 'number' && input >= least) return input;
  throw invalid(`${name} must be a number from ${least} up, not ${describe(input)}`);
}

function toChoice<T extends string>(input: unknown, name: string, choices: readonly T[]): T | undefined {
  if (input === undefined || choices.includes(input as T)) return input as T | undefined;
  throw invalid(`${name} must be one of ${choices.join(', ')}, not ${describe(input)}`);
}

/** Converts each item of an array. A failure names the item's index. */
export function toEach<T>(input: unknown, name: string, convert: (item: unknown) => T): T[] {
  const [items, converted] = [toArray(input, name), [] as T[]];
  try {
    for (const item of items) converted.push(convert(item));
    return converted;
  } catch (error) {
    throw within(`${name}[${converted.length}]`, error);
  }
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
    const fields = toOptions(item, ['name', 'cardinality', 'type', 'unique', 'ttl']);
    const name = toAttribute(fields.name);
    if (seen.has(name)) throw invalid(`${name} is declared twice`);
    seen.add(name);
    return {
      name,
      cardinality: toChoice(fields.cardinality, 'cardinality', ['one', 'many'] as const) ?? 'many',
      type: toChoice(fields.type, 'type', ATTRIBUTE_TYPES),
      unique: toFlag(fields.unique, 'unique'),
      ...(fields.ttl !== undefined && { ttl: toDuration(fields.ttl, 'ttl') }),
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
  return id === undefined ? undefined : toName(id, 'a transaction id');
}

/** An `idSeconds` of 0 means the default of one day. */
export function toIdentity(
  id: string | undefined,
  sent?: { idSeconds?: number; resent?: boolean; attempt?: number },
): Identity | undefined {
  if (id === undefined) return undefined;
  const { idSeconds: seconds = 0, resent = false, attempt = 0 } = sent ?? {};
  if (seconds > MAX_ID_SECONDS)
    throw invalid(`an id is remembered for at most ${plural(MAX_ID_SECONDS, 'second')}`);
  return { id: toName(id, 'a transaction id'), seconds: seconds || DAY_SECONDS, resent, attempt };
}

export function toViewName(input: unknown): string {
  return toName(input, "a view's name");
}

export function toViewRequest(name: unknown, text: unknown, options: unknown): ViewRequest {
  const { checkpoint = true } = toOptions(options, ['checkpoint']);
  return { name: toViewName(name), text: toQueryText(text), checkpoint: toFlag(checkpoint, 'checkpoint') };
}

export function toWriterName(input: unknown): string {
  return toName(input, "a writer's name");
}

export function toWriterRequest(name: unknown, options: unknown): WriterRequest {
  const { from, lease } = toOptions(options, ['from', 'lease']);
  return {
    name: toWriterName(name),
    from: from === undefined ? from : toTime(from, 'from'),
    lease: lease === undefined ? lease : toDuration(lease, 'lease'),
  };
}

export function toTx(input: unknown, name: string): number {
  const tx = typeof input === 'bigint' ? Number(input) : input;
  if (Number.isSafeInteger(tx) && (tx as number) >= 0) return tx as number;
  throw invalid(`${name} must be the tx of a commit, which is a whole number, not ${describe(input)}`);
}

export function toTime(input: unknown, name: string): number {
  const time = input instanceof Date || typeof input === 'bigint' ? Number(input) : input;
  // Adding 0 turns -0 into 0.
  if (Number.isInteger(time) && Math.abs(time as number) <= MAX_TIME) return (time as number) + 0;
  const given = input instanceof Date ? 'an invalid Date' : describe(input);
  throw invalid(
    `${name} must be a Date, or a whole number of milliseconds that a Date can hold, not ${given}`,
  );
}

function toDuration(input: unknown, name: string): number {
  if (Number.isInteger(input) && (input as number) >= 1 && (input as number) <= MAX_DURATION)
    return input as number;
  throw invalid(`${name} must be a whole number of milliseconds from 1 to 10^14, not ${describe(input)}`);
}

export function toName(input: unknown, name: string): string {
  if (input === '') throw invalid(`${name} must not be empty`);
  return toText(input, name, MAX_NAME_LENGTH);
}

export function toQueryText(input: unknown): string {
  return toText(input, 'query text', MAX_QUERY_LENGTH);
}
