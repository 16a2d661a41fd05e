import { type Call, namesOf, type Term } from '../../../language/index.js';
import { type Exact, exactly } from '../../../rings/index.js';
import type { Archive, Persistent } from '../../../values/index.js';

/** Arithmetic whose magnitude stays below this cannot overflow, however it is rounded. */
const SAFE = 2 ** 62;

/**
 * Detects possible overflow in arithmetic that was expanded into a ring. A binding whose arithmetic overflows must give
 * no row, but a ring cannot skip single bindings. So this class records the largest magnitude that each operand has
 * had, and reports when the worst combination of those could overflow.
 */
export class Magnitudes implements Persistent {
  readonly #arithmetic: readonly Call[];
  readonly #largest = new Map<string, { value: number }>();
  #grown = false;

  constructor(arithmetic: readonly Call[]) {
    this.#arithmetic = arithmetic;
    for (const name of namesOf(arithmetic.flatMap(({ terms, result }) => [...terms, result!]))) {
      this.#largest.set(name, { value: 0 });
    }
  }

  /** Returns a function that records a variable's values, or undefined if the variable is not an operand. */
  recorderFor(name: string): ((value: Exact | undefined) => void) | undefined {
    const largest = this.#largest.get(name);
    return (
      largest &&
      ((value = 0) => {
        const magnitude = Math.abs(typeof value === 'number' ? value : Number(exactly.round(value)));
        if (magnitude <= largest.value) return;
        largest.value = magnitude;
        this.#grown = true;
      })
    );
  }

  reset(): void {
    for (const largest of this.#largest.values()) largest.value = 0;
  }

  persist(archive: Archive): void {
    for (const [name, largest] of this.#largest) largest.value = archive.value(name, largest.value);
  }

  mayOverflow(): boolean {
    if (!this.#grown) return false;
    this.#grown = false;
    const boundOf = (term: Term): number =>
      term.kind === 'variable'
        ? this.#largest.get(term.name)!.value
        : Math.abs(Number((term as { value: unknown }).value));
    return this.#arithmetic.some(({ name, terms, result }) => {
      const bound = terms.map(boundOf).reduce((a, b) => (name === '*' ? a * Math.max(b, 1) : a + b), 1);
      this.#largest.get(namesOf([result!])[0])!.value = bound;
      return bound >= SAFE;
    });
  }
}
