import {
  type Datum,
  isInteger,
  isNumeric,
  isPlainObject,
  Keyword,
  type Numeric,
  toEdn,
} from '../../protocol/index.js';
import { compare } from '../../values/index.js';
import { any, type Builtin, checkItems, type Outcome } from './builtin.js';
import { add, multiply, OUT_OF_RANGE, Undefined, WRONG_TYPE } from './numbers.js';

const NO_STEP = new Undefined('the step is zero');
/** A longer list is searched through a set of its items, which is kept for as long as the list is. */
const SHORT_LIST = 8;
const itemSets = new WeakMap<readonly Datum[], ReadonlySet<string>>();

function ofList(least: number, most: number, apply: (list: Datum[], ...rest: Datum[]) => Outcome): Builtin {
  const checked: Builtin['apply'] = ([list, ...rest]) =>
    Array.isArray(list) ? apply(list, ...rest) : WRONG_TYPE;
  return { ...any(least, most, checked), takesList: true };
}

function contains(list: Datum[], item: Datum): boolean {
  if (list.length <= SHORT_LIST) return list.some((each) => compare(each, item) === 0);
  if (!itemSets.has(list)) itemSets.set(list, new Set(list.map(toEdn)));
  return itemSets.get(list)!.has(toEdn(item));
}

function nth(list: Datum[], index: Datum, otherwise: Outcome = OUT_OF_RANGE): Outcome {
  return isInteger(index) ? (list[Number(index)] ?? otherwise) : WRONG_TYPE;
}

/** The keys of a map, such as the result of `cofactor`, may be given as strings or as keywords. */
function get([whole, key, otherwise]: readonly Datum[]): Outcome {
  if (Array.isArray(whole)) return isInteger(key) ? (whole[Number(key)] ?? otherwise) : WRONG_TYPE;
  const name = key instanceof Keyword ? key.name : key;
  if (!isPlainObject(whole) || typeof name !== 'string') return WRONG_TYPE;
  return Object.hasOwn(whole, name) ? whole[name] : otherwise;
}

function range(args: readonly Datum[]): Outcome {
  if (!args.every(isNumeric)) return WRONG_TYPE;
  const [start, end, step = 1] = args.length === 1 ? [0, args[0]] : args;
  if (step === 0) return NO_STEP;
  checkItems('range', (Number(end) - Number(start)) / Number(step));
  const items: Numeric[] = [];
  for (;;) {
    // A double that is too large to change by `step` must not make the list endless.
    checkItems('range', items.length);
    const offset = multiply(step, items.length);
    if (offset instanceof Undefined) return offset;
    const item = add(start, offset);
    if (item instanceof Undefined || (step > 0 ? item >= end : item <= end)) return items;
    items.push(item);
  }
}

export const LISTS: Readonly<Record<string, Builtin>> = {
  tuple: any(1, Infinity, (args) => [...args]),
  range: any(1, 3, range),
  'contains?': ofList(2, 2, contains),
  get: { ...any(2, 3, get), takesList: true },
  nth: ofList(2, 3, nth),
  first: ofList(1, 1, (list) => list.at(0)),
  last: ofList(1, 1, (list) => list.at(-1)),
};
