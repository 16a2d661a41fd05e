// A payload summarises a set of bindings: it has one component for each monomial, summed over the set. Payloads add
// when sets of bindings are united, and multiply when they are joined, since two sides of a join sum over different
// variables. Both work component by component, so every list of monomials gives a commutative ring:
//
//   count      [1]
//   sum, avg   [1, x^0, x]
//   cofactor   [1] and all monomials of degree 0 to 2 in its variables
//
// A view below the root of a view tree sums over only some of the variables, and keeps only the components that differ
// in those. That is why a cofactor is cheap when there are many columns and the tree has many branches.
import { type Exact, multiply } from './exact.js';
import { keyOf, type Monomial } from './polynomial.js';

/** The component that counts bindings. A group with a count of zero is empty, whatever its sums. */
export const COUNT = 0;

/** Maps each component of a ring to the corresponding component of a ring over fewer variables. */
export type Embedding = readonly number[];

/** Multiplies a payload, in place, by the payload of one value of a variable. `value` is undefined for a non-number. */
export type Lift = (payload: Exact[], value: Exact | undefined) => void;

/** The monomials of a ring, with its one and its product. Zero, addition and negation are in `Payloads`. */
export class Ring {
  readonly #monomials: Monomial[] = [];
  readonly #components = new Map<string, number>();

  constructor() {
    this.include([]);
  }

  get width(): number {
    return this.#monomials.length;
  }

  /** Returns a monomial's component, adding it if it is new. Include every monomial before the ring is used. */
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

  /**
   * The distinct products of some variables that the components have, each as a list of indexes into `variables`. For
   * values that are all numbers, a component's share of those variables is the product at `productOf[component]`.
   */
  productsOf(variables: readonly string[]): { products: number[][]; productOf: number[] } {
    const [products, places] = [[] as number[][], new Map<string, number>()];
    const productOf = this.#monomials.map((monomial) => {
      const product = monomial.flatMap(([name, power]) =>
        variables.includes(name) ? Array<number>(power).fill(variables.indexOf(name)) : [],
      );
      if (!places.has(product.join())) places.set(product.join(), products.push(product) - 1);
      return places.get(product.join())!;
    });
    return { products, productOf };
  }

  one(payload: Exact[] = []): Exact[] {
    for (let i = 0; i < this.#monomials.length; i++) payload[i] = 1;
    return payload;
  }

  /** Multiplies `payload` in place by `factor`, which belongs to this ring or, given `embedding`, to a smaller one. */
  multiply(payload: Exact[], factor: readonly Exact[], embedding?: Embedding): Exact[] {
    for (let i = 0; i < this.#monomials.length; i++)
      payload[i] = multiply(payload[i], factor[embedding ? embedding[i] : i]);
    return payload;
  }

  /** The `Lift` for a variable, or undefined if no monomial has the variable. */
  lift(variable: string): Lift | undefined {
    const powers = this.#monomials.map((monomial) => monomial.find(([name]) => name === variable)?.[1] ?? -1);
    const asking = [...powers.keys()].filter((i) => powers[i] >= 0);
    // Lists each component once for each power of the variable in its monomial.
    const factors = asking.flatMap((i) => Array<number>(powers[i]).fill(i));
    if (asking.length === 0) return undefined;
    return (payload, value) => {
      if (value === undefined) for (const i of asking) payload[i] = 0;
      else
        for (let i = 0; i < factors.length; i++) payload[factors[i]] = multiply(payload[factors[i]], value);
    };
  }
}
