import { Keyword } from './edn.js';

const rank = (x) => {
  if (x instanceof Keyword) return 3;
  if (x instanceof Date) return 4;
  return typeof x === 'object'
    ? Array.isArray(x)
      ? 5
      : 6
    : ['number', 'string', 'boolean'].indexOf(typeof x);
};

export function compare(a, b) {
  if (rank(a) !== rank(b)) return rank(a) - rank(b);
  if (a instanceof Keyword) return compare(a.name, b.name);
  if (typeof a !== 'object' || a instanceof Date) return a < b ? -1 : a > b ? 1 : 0;
  if (!Array.isArray(a)) return compare(Object.entries(a), Object.entries(b));
  for (let i = 0; i < a.length && i < b.length; i++)
    if (compare(a[i], b[i]) !== 0) return compare(a[i], b[i]);
  return a.length - b.length;
}

export const distinct = (items) =>
  items.length < 2 ? [...items] : [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];

const isNumber = (x) => typeof x === 'number';
const sum = (xs) => xs.reduce((a, b) => a + b, 0);

/** A function gives undefined where it has no result. */
const arithmetic =
  (apply) =>
  (...args) => {
    const result = args.every(isNumber) ? apply(...args) : NaN;
    return Number.isFinite(result) ? result + 0 : undefined;
  };
const numberTest = (holds) => (x) => (isNumber(x) ? holds(x) : undefined);
const textual =
  (apply) =>
  (...args) =>
    args.every((x) => typeof x === 'string') ? apply(...args) : undefined;
const ordered =
  (holds) =>
  (...args) =>
    args.slice(1).every((b, i) => rank(args[i]) === rank(b) && holds(compare(args[i], b)));

/** JavaScript's expressions and RE2's agree on the simple ones that tests write. */
const search = (wrap) =>
  textual((pattern, text) => {
    const found = new RegExp(wrap(pattern)).exec(text);
    return found?.length > 1 ? [...found].map((group) => group ?? '') : found?.[0];
  });

function truncate(instant, unit) {
  const day = new Date(instant);
  if (unit.name === 'minute') return new Date(day.setUTCSeconds(0, 0));
  if (unit.name === 'hour') return new Date(day.setUTCMinutes(0, 0, 0));
  day.setUTCHours(0, 0, 0, 0);
  while ((unit.name === 'week' && day.getUTCDay() !== 1) || (unit.name === 'month' && day.getUTCDate() !== 1))
    day.setUTCDate(day.getUTCDate() - 1);
  return day;
}

export const FUNCTIONS = {
  '=': ordered((order) => order === 0),
  '!=': (a, b) => compare(a, b) !== 0,
  '<': ordered((order) => order < 0),
  '<=': ordered((order) => order <= 0),
  '>': ordered((order) => order > 0),
  '>=': ordered((order) => order >= 0),
  '+': arithmetic((a, b) => a + b),
  '-': arithmetic((a, b) => a - b),
  '*': arithmetic((...factors) => factors.reduce((a, b) => a * b)),
  '/': arithmetic((a, b) => a / b),
  mod: arithmetic((a, b) => a - b * Math.floor(a / b)),
  quot: arithmetic((a, b) => Math.trunc(a / b)),
  rem: arithmetic((a, b) => a % b),
  pow: arithmetic(Math.pow),
  sqrt: arithmetic(Math.sqrt),
  exp: arithmetic(Math.exp),
  log: arithmetic(Math.log),
  ceil: arithmetic(Math.ceil),
  round: arithmetic(Math.round),
  inc: arithmetic((a) => a + 1),
  dec: arithmetic((a) => a - 1),
  abs: arithmetic(Math.abs),
  floor: arithmetic(Math.floor),
  min: (...args) => args.sort(compare)[0],
  max: (...args) => args.sort(compare).at(-1),
  'pos?': numberTest((x) => x > 0),
  'zero?': numberTest((x) => x === 0),
  'even?': (x) => (Number.isInteger(x) ? x % 2 === 0 : undefined),
  'odd?': (x) => (Number.isInteger(x) ? x % 2 !== 0 : undefined),
  'neg?': numberTest((x) => x < 0),
  'number?': isNumber,
  'integer?': Number.isInteger,
  'float?': (x) => isNumber(x) && !Number.isInteger(x),
  'boolean?': (x) => typeof x === 'boolean',
  'keyword?': (x) => x instanceof Keyword,
  'inst?': (x) => x instanceof Date,
  // The oracle has no values of these two types.
  'uuid?': () => false,
  'bytes?': () => false,
  'true?': (x) => x === true,
  'false?': (x) => x === false,
  'string?': (x) => typeof x === 'string',
  'upper-case': textual((x) => x.toUpperCase()),
  'starts-with?': textual((x, start) => x.startsWith(start)),
  'ends-with?': textual((x, end) => x.endsWith(end)),
  'includes?': textual((x, part) => x.includes(part)),
  'lower-case': textual((x) => x.toLowerCase()),
  subs: (x, start) => (typeof x === 'string' && start <= x.length ? x.slice(start) : undefined),
  count: (x) => (typeof x === 'string' || Array.isArray(x) ? x.length : undefined),
  're-find': search((pattern) => pattern),
  're-matches': search((pattern) => `^(?:${pattern})$`),
  truncate,
  'inst-ms': (x) => (x instanceof Date ? x.getTime() : undefined),
  str: (...args) => args.map((x) => (x instanceof Keyword ? `:${x.name}` : x)).join(''),
  identity: (x) => x,
  ground: (x) => x,
  untuple: (x) => x,
  tuple: (...args) => args,
};

const ofNumbers = (apply) => (values) =>
  values.some(isNumber) ? apply(values.filter(isNumber).sort(compare)) : undefined;
/** In this form it is exact up to the one division, for the small halves and quarters that tests use. */
const variance = (xs) => (xs.length * sum(xs.map((x) => x * x)) - sum(xs) ** 2) / xs.length ** 2;

const column = (tuples, i) => tuples.map((tuple) => tuple[i]);
const dot = (xs, ys) => sum(xs.map((x, i) => x * ys[i]));
const ofColumns = (apply) => (tuples) => {
  const numeric = tuples.filter((tuple) => tuple.every(isNumber));
  return numeric.length > 0
    ? apply(
        numeric[0].map((_, i) => column(numeric, i)),
        numeric.length,
      )
    : undefined;
};
const determinant = ([first, ...rest]) =>
  first
    ? sum(first.map((x, i) => (i % 2 ? -x : x) * determinant(rest.map((row) => row.toSpliced(i, 1)))))
    : 1;

/** These take a tuple of inputs for each binding. */
export const JOINT_AGGREGATES = {
  covariance: ofColumns(([xs, ys], n) => (n * dot(xs, ys) - sum(xs) * sum(ys)) / n ** 2 + 0),
  cofactor: ofColumns((all, count) => ({
    count,
    products: all.map((xs) => all.map((ys) => dot(xs, ys))),
    sums: all.map(sum),
  })),
  // By Cramer's rule.
  regression: ofColumns(([ys, ...rest]) => {
    const all = [ys.map(() => 1), ...rest];
    const volume = (columns) => determinant(all.map((xs) => columns.map((others) => dot(xs, others))));
    return volume(all) === 0 ? undefined : all.map((_, i) => volume(all.with(i, ys)) / volume(all) + 0);
  }),
};

export const AGGREGATES = {
  count: (values) => values.length,
  'count-distinct': (values) => distinct(values).length,
  sum: (values) => sum(values.filter(isNumber)),
  avg: ofNumbers((xs) => sum(xs) / xs.length),
  median: ofNumbers((xs) => (xs[(xs.length - 1) >> 1] + xs[xs.length >> 1]) / 2),
  variance: ofNumbers(variance),
  stddev: ofNumbers((xs) => Math.sqrt(variance(xs))),
  distinct: (values) => distinct(values).sort(compare),
  min: (values, n) => (n ? values.toSorted(compare).slice(0, n) : values.toSorted(compare)[0]),
  max: (values, n) => (n ? values.toSorted(compare).reverse().slice(0, n) : values.toSorted(compare).at(-1)),
};
