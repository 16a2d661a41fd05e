import {
  checkLength,
  type Datum,
  isInteger,
  isNumeric,
  type Numeric,
  toEdn,
  Uuid,
} from '../../protocol/index.js';
import { compare, Kind, kindOf } from '../../values/index.js';
import * as numbers from './numbers.js';
import { type Binary, fromDouble, Undefined, WRONG_TYPE } from './numbers.js';
import { search } from './patterns.js';

/** A function's result. `Undefined` (invalid input) raises a warning. `undefined` (a search found nothing) does not. */
export type Outcome = Datum | Undefined | undefined;

export interface Builtin {
  readonly least: number;
  readonly most: number;
  /** Computes the function, and must not change its arguments. */
  readonly apply: (args: readonly Datum[]) => Outcome;
}

// `EACH`, `OPERAND` and `NTH` are internal functions. Their names contain a space, so no query can call them.
export const EACH = 'collection binding';
/** Replaces arithmetic that the planner moved into a ring aggregate. It only checks that its argument is a number. */
export const OPERAND = 'summed arithmetic';
export const NTH = 'tuple binding';

const OUT_OF_RANGE = new Undefined('an index is out of range');
const UNKNOWN_UNIT = new Undefined('the unit is not :minute, :hour, :day, :week or :month');
const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const FIRST_MONDAY = 4 * DAY;

const isString = (datum: Datum): datum is string => typeof datum === 'string';

function any(least: number, most: number, apply: Builtin['apply']): Builtin {
  return { least, most, apply };
}

function numeric(least: number, most: number, apply: (args: readonly Numeric[]) => Outcome): Builtin {
  return any(least, most, (args) => (args.every(isNumeric) ? apply(args) : WRONG_TYPE));
}

function textual(arity: number, apply: (...args: string[]) => Outcome): Builtin {
  return any(arity, arity, (args) => (args.every(isString) ? apply(...args) : WRONG_TYPE));
}

const unary = (apply: (n: Numeric) => Outcome): Builtin => numeric(1, 1, ([n]) => apply(n));
const pair = (apply: Binary): Builtin => numeric(2, 2, ([a, b]) => apply(a, b));
const real = (apply: (n: number) => number): Builtin => unary((n) => fromDouble(apply(Number(n))));
const rounding = (apply: (n: number) => number): Builtin =>
  unary((n) => (typeof n === 'bigint' ? n : fromDouble(apply(n))));
const test = (holds: (datum: Datum) => boolean): Builtin => any(1, 1, ([datum]) => holds(datum));
const ofKind = (kind: Kind): Builtin => test((datum) => kindOf(datum) === kind);
const parity = (rest: bigint): Builtin =>
  unary((n) => (isInteger(n) ? (BigInt(n) & 1n) === rest : WRONG_TYPE));

/** A function that folds from the left. With fewer than two arguments it starts from `unit`, so `(- ?x)` negates. */
function folding(least: number, unit: number, operation: Binary): Builtin {
  return numeric(least, Infinity, (args) => {
    let result: Numeric | Undefined = args.length < 2 ? unit : args[0];
    for (let i = args.length < 2 ? 0 : 1; i < args.length && !(result instanceof Undefined); i++) {
      result = operation(result, args[i]);
    }
    return result;
  });
}

function chain(holds: (order: number) => boolean): Builtin {
  return any(2, Infinity, (args) =>
    args.every((b, i) => i === 0 || (kindOf(args[i - 1]) === kindOf(b) && holds(compare(args[i - 1], b)))),
  );
}

function extreme(sign: number): Builtin {
  return any(1, Infinity, (args) => args.reduce((a, b) => (sign * compare(a, b) >= 0 ? a : b)));
}

function str(args: readonly Datum[]): string {
  const parts = args.map((datum) => {
    if (datum instanceof Date) return datum.toISOString();
    return typeof datum === 'string' || datum instanceof Uuid ? datum.toString() : toEdn(datum);
  });
  checkLength(parts.reduce((length, part) => length + part.length, 0));
  return parts.join('');
}

/** Takes a substring. Its offsets count code points, so that no character is cut in two. */
function subs([text, start, end]: readonly Datum[]): Outcome {
  if (!isString(text) || !isInteger(start) || (end !== undefined && !isInteger(end))) return WRONG_TYPE;
  const length = codePointsIn(text);
  const stop = end ?? length;
  if (start < 0 || start > stop || stop > length) return OUT_OF_RANGE;
  const from = skipCodePoints(text, 0, Number(start));
  return text.slice(from, skipCodePoints(text, from, Number(stop) - Number(start)));
}

/** Counts with a loop, since spreading the text into an array would take up to 32 bytes of heap per character. */
function codePointsIn(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at = skipCodePoints(text, at, 1)) count++;
  return count;
}

/** The offset that is `count` code points after `offset`. */
function skipCodePoints(text: string, offset: number, count: number): number {
  for (let left = count; left > 0; left--) offset += text.codePointAt(offset)! > 0xffff ? 2 : 1;
  return offset;
}

function count([datum]: readonly Datum[]): Outcome {
  if (isString(datum)) return codePointsIn(datum);
  return Array.isArray(datum) || datum instanceof Uint8Array ? datum.length : WRONG_TYPE;
}

/** Rounds an instant down to a unit of time. Weeks start on Monday, as in ISO 8601. */
function truncate([instant, unit]: readonly Datum[]): Outcome {
  if (!(instant instanceof Date)) return WRONG_TYPE;
  const floor = (period: number, origin = 0): number =>
    instant.getTime() - ((((instant.getTime() - origin) % period) + period) % period);
  const time = {
    ':minute': floor(MINUTE),
    ':hour': floor(60 * MINUTE),
    ':day': floor(DAY),
    ':week': floor(7 * DAY, FIRST_MONDAY),
    ':month': floor(DAY) - (instant.getUTCDate() - 1) * DAY,
  }[kindOf(unit) === Kind.keyword ? toEdn(unit) : ''];
  if (time === undefined) return UNKNOWN_UNIT;
  return Number.isNaN(new Date(time).getTime()) ? numbers.TOO_LARGE : new Date(time);
}

function nth([list, index]: readonly Datum[]): Outcome {
  return Array.isArray(list) ? (list[index as number] ?? OUT_OF_RANGE) : WRONG_TYPE;
}

const equal = chain((order) => order === 0);

export const BUILTINS: ReadonlyMap<string, Builtin> = new Map(
  Object.entries({
    '=': equal,
    '!=': any(2, Infinity, (args) => !equal.apply(args)),
    '<': chain((order) => order < 0),
    '<=': chain((order) => order <= 0),
    '>': chain((order) => order > 0),
    '>=': chain((order) => order >= 0),

    '+': folding(0, 0, numbers.add),
    '-': folding(1, 0, numbers.subtract),
    '*': folding(0, 1, numbers.multiply),
    '/': folding(1, 1, numbers.divide),
    quot: pair(numbers.quot),
    rem: pair(numbers.rem),
    mod: pair(numbers.mod),
    pow: pair(numbers.pow),
    inc: unary((n) => numbers.add(n, 1)),
    dec: unary((n) => numbers.subtract(n, 1)),
    abs: unary((n) => (n < 0 ? numbers.subtract(0, n) : n)),
    min: extreme(-1),
    max: extreme(1),
    sqrt: real(Math.sqrt),
    exp: real(Math.exp),
    log: real(Math.log),
    floor: rounding(Math.floor),
    ceil: rounding(Math.ceil),
    round: rounding(Math.round),
    'zero?': unary((n) => n === 0),
    'pos?': unary((n) => n > 0),
    'neg?': unary((n) => n < 0),
    'even?': parity(0n),
    'odd?': parity(1n),

    str: any(0, Infinity, str),
    subs: any(2, 3, subs),
    count: any(1, 1, count),
    'lower-case': textual(1, (text) => text.toLowerCase()),
    'upper-case': textual(1, (text) => text.toUpperCase()),
    'starts-with?': textual(2, (text, part) => text.startsWith(part)),
    'ends-with?': textual(2, (text, part) => text.endsWith(part)),
    'includes?': textual(2, (text, part) => text.includes(part)),
    're-find': textual(2, (pattern, text) => search(pattern, text, false)),
    're-matches': textual(2, (pattern, text) => search(pattern, text, true)),

    truncate: any(2, 2, truncate),
    'inst-ms': any(1, 1, ([instant]) => (instant instanceof Date ? instant.getTime() : WRONG_TYPE)),

    'number?': ofKind(Kind.number),
    'integer?': test(isInteger),
    'float?': test((datum) => isNumeric(datum) && !isInteger(datum)),
    'string?': ofKind(Kind.string),
    'boolean?': ofKind(Kind.boolean),
    'keyword?': ofKind(Kind.keyword),
    'inst?': ofKind(Kind.instant),
    'uuid?': ofKind(Kind.uuid),
    'bytes?': ofKind(Kind.bytes),
    'true?': test((datum) => datum === true),
    'false?': test((datum) => datum === false),

    identity: any(1, 1, ([datum]) => datum),
    tuple: any(1, Infinity, (args) => [...args]),
    [EACH]: any(1, 1, ([list]) => (Array.isArray(list) ? list : WRONG_TYPE)),
    [OPERAND]: unary(() => true),
    [NTH]: any(2, 2, nth),
  }),
);

const ALIASES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    '==': '=',
    'not=': '!=',
    'int?': 'integer?',
    'double?': 'float?',
    ground: 'identity',
    untuple: 'identity',
    're-pattern': 'identity',
    vector: 'tuple',
  }),
);

/** Resolves a function name in a query, which may be an alias or have a namespace, to its key in `BUILTINS`. */
export function builtinNamed(symbol: string): string | undefined {
  const bare = symbol.replace(/^(clojure\.(core|string|math)|Math)\/(?=.)/, '');
  const name = ALIASES.get(bare) ?? bare;
  return BUILTINS.has(name) ? name : undefined;
}

export function builtinNames(): string[] {
  return [...BUILTINS.keys(), ...ALIASES.keys()].filter((name) => !name.includes(' '));
}
