import type { Arrangements, Meter, Relation } from '../../arrangements/index.js';
import { REFERENCE } from '../../protocol/index.js';
import { type Dictionary, Kind, kindOf } from '../../values/index.js';

const known = new WeakMap<Relation, Kinds>();

/**
 * The types that occur in each column of an attribute's facts. A question is answered by the first fact of that type. If
 * there is none, all facts have been read, and from then on each commit adds the types of its new facts. A type is never
 * forgotten.
 */
export class Kinds {
  readonly #facts: Relation;
  readonly #dictionary: Dictionary;
  readonly #meter: Meter;
  /** For each column, a bit for each type that has been seen. */
  readonly #seen = [0, 0];
  #isComplete = false;

  private constructor(facts: Relation, { dictionary, meter }: Arrangements) {
    [this.#facts, this.#dictionary, this.#meter] = [facts, dictionary, meter];
  }

  static of(facts: Relation, arrangements: Arrangements): Kinds {
    return known.get(facts) ?? known.set(facts, new Kinds(facts, arrangements)).get(facts)!;
  }

  has(column: number, kind: Kind): boolean {
    const isSeen = (): boolean => (this.#seen[column] & (1 << kind)) !== 0;
    if (isSeen() || this.#isComplete) return isSeen();
    const facts = this.#facts;
    for (let row = 0; row < facts.top; row++) {
      if (facts.states[row] !== 0) this.#note(row);
      if (isSeen()) return true;
      this.#meter.spend(1);
    }
    this.#isComplete = true;
    facts.observers.push({
      seal: () => facts.entering.view().forEach((row) => this.#note(row)),
      commit() {},
    });
    return false;
  }

  #note(row: number): void {
    for (let column = 0; column < this.#seen.length; column++) {
      const cell = this.#facts.cell(row, column);
      this.#seen[column] |= 1 << (cell < REFERENCE ? Kind.number : kindOf(this.#dictionary.decode(cell)));
    }
  }
}
