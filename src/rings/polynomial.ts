import { add, type Exact, multiply } from './exact.js';

/**
 * A product of powers of variables, sorted by name. A power of 0 still requires the variable to be a number: the
 * monomial is 0 for a binding in which it is not.
 */
export type Monomial = readonly (readonly [variable: string, power: number])[];

export interface Summand {
  readonly coefficient: Exact;
  readonly monomial: Monomial;
}

/** A sum of summands, no two of which have the same monomial. */
export type Polynomial = readonly Summand[];

export const keyOf = (monomial: Monomial): string => monomial.join(' ');

export const scalar = (coefficient: Exact): Polynomial => [{ coefficient, monomial: [] }];

export const power = (variable: string, exponent: number): Polynomial => [
  { coefficient: 1, monomial: [[variable, exponent]] },
];

export function plus(a: Polynomial, b: Polynomial): Polynomial {
  const sum = new Map<string, Summand>();
  for (const { coefficient, monomial } of [...a, ...b]) {
    sum.set(keyOf(monomial), {
      monomial,
      coefficient: add(coefficient, sum.get(keyOf(monomial))?.coefficient ?? 0),
    });
  }
  return [...sum.values()];
}

export function times(a: Polynomial, b: Polynomial): Polynomial {
  const products = a.flatMap((x) =>
    b.map((y) => ({
      coefficient: multiply(x.coefficient, y.coefficient),
      monomial: merge(x.monomial, y.monomial),
    })),
  );
  return plus(products, []);
}

function merge(a: Monomial, b: Monomial): Monomial {
  const powers = new Map(a);
  for (const [variable, exponent] of b) powers.set(variable, exponent + (powers.get(variable) ?? 0));
  return [...powers].sort(([x], [y]) => (x < y ? -1 : 1));
}
