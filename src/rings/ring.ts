// The payload of some bindings is, for each of a list of monomials, its sum over those bindings. Payloads add
// when sets of bindings are united, and multiply when they are joined, since two sides of a join sum over different
// variables. Both work component by component, so every list of monomials gives a commutative ring:
//
//   count      [1]
//   sum, avg   [1, x^0, x]
//   cofactor   [1] and all monomials of degree 0 to 2 in its variables
//
// A view below the root sums over only some of the variables. It keeps just the components that differ in those,
// which is why a cofactor costs little where the data is wide and the tree is bushy.
import { type Exact, multiply } from './exact.js';
import { keyOf, type Monomial } from './polynomial.js';

/** The component that counts bindings. A group with a count of zero is empty, whatever its sums. */
export const COUNT = 0;

/** For each component of a ring, the component of a smaller one that stands for it. */
export type Embedding = readonly number[];

/** Multiplies a payload by that of one value of a variable. Undefined stands for a value that is not a number. */
export type Lift = (payload: Exact[], value: Exact | undefined) => void;

/** Zero, addition and negation are the same in every ring, and belong to `Payloads`. */
export class Ring {
  readonly #monomials: Monomial[] = [];
  readonly #components = new Map<string, number>();

  constructor() {
    this.include([]);
  }

  get width(): number {
    return this.#monomials.length;
  }

  /** The component of a monomial, which is added if it is new. All must be added before the ring is used. */
  include(monomial: Monomial): number {
    const key = keyOf(monomial);
    if (!this.#components.has(key)) this.#components.set(key, this.#monomials.push(monomial) - 1);
    return this.#components.get(key)!;
  }

  /** The ring of bindings of only some of the variables. */
  restrict(variables: ReadonlySet<string>): { ring: Ring; embedding: Embedding } {
    const ring = new Ring();
    return {
      ring,
      embedding: this.#monomials.map((monomial) =>
        ring.include(monomial.filter(([name]) => variables.has(name))),
      ),
    };
  }

  one(payload: Exact[] = []): Exact[] {
    for (let i = 0; i < this.#monomials.length; i++) payload[i] = 1;
    return payload;
  }

  /** Multiplies in place, by a payload of this ring or of one that is embedded in it. */
  multiply(payload: Exact[], factor: readonly Exact[], embedding?: Embedding): Exact[] {
    for (let i = 0; i < this.#monomials.length; i++)
      payload[i] = multiply(payload[i], factor[embedding ? embedding[i] : i]);
    return payload;
  }

  /** Undefined for a variable that no monomial has. */
  lift(variable: string): Lift | undefined {
    const powers = this.#monomials.map((monomial) => monomial.find(([name]) => name === variable)?.[1] ?? -1);
    const asking = [...powers.keys()].filter((i) => powers[i] >= 0);
    // Each component stands here as many times as it has the variable as a factor.
    const factors = asking.flatMap((i) => Array<number>(powers[i]).fill(i));
    if (asking.length === 0) return undefined;
    return (payload, value) => {
      if (value === undefined) for (const i of asking) payload[i] = 0;
      else
        for (let i = 0; i < factors.length; i++) payload[factors[i]] = multiply(payload[factors[i]], value);
    };
  }
}
