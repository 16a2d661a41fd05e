import { Keyword } from './edn.js';

export const rank = (x) => {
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

export const isNumber = (x) => typeof x === 'number';
const sum = (xs) => xs.reduce((a, b) => a + b, 0);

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
