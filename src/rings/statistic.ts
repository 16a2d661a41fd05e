import { canonicalNumber, type Datum, type Numeric } from '../protocol/index.js';
import { add, type Exact, multiply, round, subtract } from './exact.js';
import { solve } from './least-squares.js';
import type { Payloads } from './payloads.js';
import { type Polynomial, power, scalar, times } from './polynomial.js';
import { COUNT, type Ring } from './ring.js';

/** The aggregates that a ring can maintain, each with the highest degree of its inputs that it sums. */
export const DEGREES = {
  count: 0,
  sum: 1,
  avg: 1,
  variance: 2,
  stddev: 2,
  covariance: 2,
  cofactor: 2,
  regression: 2,
} as const;

export type StatisticName = keyof typeof DEGREES;

/** A linear combination of a payload's components. */
type Form = readonly { readonly coefficient: Exact; readonly component: number }[];

/** What `Statistic.read` returns when a result is too large for a double. */
export const TOO_LARGE = Symbol('too large');

/** One aggregate, as a function of a payload. Its sums are exact, and are rounded only here. */
export class Statistic {
  readonly name: StatisticName;
  /** Over the bindings whose inputs are all numbers: their count, each input's sum, and each pair's sum of products. */
  readonly #count: Form;
  readonly #sums: readonly Form[];
  readonly #products: readonly (readonly Form[])[];

  /** Adds the monomials that the statistic needs to `ring`. */
  constructor(name: StatisticName, given: readonly Polynomial[], ring: Ring) {
    const inputs = name === 'count' ? [] : given;
    const variables = new Set(
      inputs.flat().flatMap(({ monomial }) => monomial.map(([variable]) => variable)),
    );
    const numeric = [...variables].reduce(
      (product, variable) => times(product, power(variable, 0)),
      scalar(1),
    );
    const formOf = (polynomial: Polynomial): Form =>
      times(polynomial, numeric).map(({ coefficient, monomial }) => ({
        coefficient,
        component: ring.include(monomial),
      }));
    this.name = name;
    this.#count = formOf(scalar(1));
    this.#sums = inputs.map(formOf);
    this.#products = DEGREES[name] < 2 ? [] : inputs.map((a) => inputs.map((b) => formOf(times(a, b))));
  }

  /** Whether some bindings of a payload have an input that is not a number. */
  skips(payloads: Payloads, slot: number): boolean {
    return subtract(payloads.get(slot, COUNT), evaluate(this.#count, payloads, slot)) !== 0;
  }

  /** A `count` or a `sum` before it is rounded. */
  total(payloads: Payloads, slot: number): Exact {
    return evaluate(this.#sums[0] ?? this.#count, payloads, slot);
  }

  /** Computes the aggregate from a payload. Returns undefined if it has no value, like the `avg` of no numbers. */
  read(payloads: Payloads, slot: number): Datum | typeof TOO_LARGE | undefined {
    const of = (form: Form): Exact => evaluate(form, payloads, slot);
    if (DEGREES[this.name] < 2 && this.name !== 'avg') {
      const form = this.#sums[0] ?? this.#count;
      const plain = form.length === 1 && form[0].coefficient === 1;
      return (plain ? payloads.rounded(slot, form[0].component) : round(of(form))) ?? TOO_LARGE;
    }
    const [count, sums] = [of(this.#count), this.#sums.map(of)];
    if (count === 0) return undefined;
    if (this.name === 'avg') return round(sums[0], count) ?? TOO_LARGE;
    const products = this.#products.map((row) => row.map(of));
    if (this.name === 'cofactor') return cofactor(count, sums, products);
    if (this.name === 'regression') return regression(count, sums, products);
    const last = sums.length - 1;
    const spread = subtract(multiply(count, products[0][last]), multiply(sums[0], sums[last]));
    const covariance = round(spread, multiply(count, count));
    if (covariance === undefined) return TOO_LARGE;
    return this.name === 'stddev' ? canonicalNumber(Math.sqrt(Number(covariance))) : covariance;
  }
}

function evaluate(form: Form, payloads: Payloads, slot: number): Exact {
  let sum: Exact = 0;
  for (const { coefficient, component } of form)
    sum = add(sum, multiply(coefficient, payloads.get(slot, component)));
  return sum;
}

function cofactor(
  bindings: Exact,
  totals: readonly Exact[],
  matrix: readonly Exact[][],
): Datum | typeof TOO_LARGE {
  const rounded = [[bindings], totals, ...matrix].map((row) => row.map((each) => round(each)));
  if (rounded.some((row) => row.includes(undefined))) return TOO_LARGE;
  const [[count], sums, ...products] = rounded as Numeric[][];
  return { count, products, sums };
}

/** Least-squares coefficients that predict the first input from the others. */
function regression(
  count: Exact,
  sums: readonly Exact[],
  products: readonly Exact[][],
): Datum | typeof TOO_LARGE | undefined {
  const equationOf = (first: Exact, [target, ...others]: readonly Exact[]): Exact[] => [
    first,
    ...others,
    target,
  ];
  const solution = solve([
    equationOf(count, sums),
    ...products.slice(1).map((row, i) => equationOf(sums[i + 1], row)),
  ]);
  return solution?.includes(undefined) ? TOO_LARGE : (solution as Numeric[] | undefined);
}
