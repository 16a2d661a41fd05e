import { type Datum, isInteger, isNumeric, type Numeric } from '../../protocol/index.js';
import { compare, Kind, kindOf } from '../../values/index.js';
import { any, type Builtin, type Outcome } from './builtin.js';
import { LISTS } from './lists.js';
import * as numbers from './numbers.js';
import { type Binary, fromDouble, Undefined, WRONG_TYPE } from './numbers.js';
import { TEXT } from './text.js';
import { TIME } from './time.js';

// `EACH`, `OPERAND` and `NTH` are internal functions. Their names contain a space, so no query can call them.
export const EACH = 'collection binding';
/** Replaces arithmetic that the planner moved into a ring aggregate. It only checks that its argument is a number. */
export const OPERAND = 'summed arithmetic';
export const NTH = 'tuple binding';

function total(least: number, most: number, holds: (args: readonly Datum[]) => boolean): Builtin {
  return { ...any(least, most, holds), isTotal: true };
}

function numeric(least: number, most: number, apply: (args: readonly Numeric[]) => Outcome): Builtin {
  return any(least, most, (args) => (args.every(isNumeric) ? apply(args) : WRONG_TYPE));
}

const unary = (apply: (n: Numeric) => Outcome): Builtin => numeric(1, 1, ([n]) => apply(n));
const pair = (apply: Binary): Builtin => numeric(2, 2, ([a, b]) => apply(a, b));
const real = (apply: (n: number) => number): Builtin => unary((n) => fromDouble(apply(Number(n))));
const rounding = (apply: (n: number) => number): Builtin =>
  unary((n) => (typeof n === 'bigint' ? n : fromDouble(apply(n))));
const test = (holds: (datum: Datum) => boolean): Builtin => total(1, 1, ([datum]) => holds(datum));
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
  return total(2, Infinity, (args) =>
    args.every((b, i) => i === 0 || (kindOf(args[i - 1]) === kindOf(b) && holds(compare(args[i - 1], b)))),
  );
}

function extreme(sign: number): Builtin {
  return any(1, Infinity, (args) => args.reduce((a, b) => (sign * compare(a, b) >= 0 ? a : b)));
}

const equal = chain((order) => order === 0);

export const BUILTINS: ReadonlyMap<string, Builtin> = new Map(
  Object.entries({
    '=': equal,
    '!=': total(2, Infinity, (args) => !equal.apply(args)),
    '<': chain((order) => order < 0),
    '<=': chain((order) => order <= 0),
    '>': chain((order) => order > 0),
    '>=': chain((order) => order >= 0),
    compare: any(2, 2, ([a, b]) => Math.sign(compare(a, b))),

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
    sin: real(Math.sin),
    cos: real(Math.cos),
    floor: rounding(Math.floor),
    ceil: rounding(Math.ceil),
    round: rounding(Math.round),
    'zero?': unary((n) => n === 0),
    'pos?': unary((n) => n > 0),
    'neg?': unary((n) => n < 0),
    'even?': parity(0n),
    'odd?': parity(1n),

    ...TEXT,
    ...TIME,
    ...LISTS,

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
    [EACH]: { ...any(1, 1, ([list]) => (Array.isArray(list) ? list : WRONG_TYPE)), takesList: true },
    [OPERAND]: unary(() => true),
    [NTH]: LISTS.nth,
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
