import type { Predicate } from '../program.js';
import { Safety } from './safety.js';
import { type Definitions, stratify, type Stratum } from './strata.js';

/** A set of root predicates and all the predicates that they depend on, resolved and stratified. */
export class Program {
  readonly safety = new Safety((name) => this.predicate(name));
  readonly #strata: ReadonlyMap<string, Stratum>;
  readonly #predicates = new Map<string, Predicate>();

  constructor(roots: readonly Predicate[], definitions: Definitions) {
    this.#strata = stratify(roots, definitions);
    for (const { members } of this.strata()) {
      for (const member of members) this.#predicates.set(member.name, member);
    }
  }

  predicate(name: string): Predicate {
    return this.#predicates.get(name)!;
  }

  /** The predicates in dependency order: each comes after those that it calls, unless they are in one cycle. */
  predicates(): Iterable<Predicate> {
    return this.#predicates.values();
  }

  /** The strata in dependency order. */
  strata(): Set<Stratum> {
    return new Set(this.#strata.values());
  }

  stratum(name: string): Stratum {
    return this.#strata.get(name)!;
  }

  /** Throws for a rule that is unsafe even with all its arguments bound, since no call could make it safe. */
  checkRules(): void {
    for (const predicate of this.predicates()) {
      if (predicate.origin === 'rule')
        this.safety.require(predicate, Array<boolean>(predicate.arity).fill(true));
    }
  }
}
