// Chooses derivations that make a finite proof.
//
// Every row that a derivation rests on is known to hold, so outside recursion any derivation will do. Within a cycle of
// rules, one may rest on the very row that it is meant to prove. There the search goes back breadth first, and takes a
// derivation only once all of its rows in that cycle have been proved. Those are always earlier, so the proof has no cycle.
import {
  ALL_FACTS,
  type Atom,
  isDerived,
  type Literal,
  type Predicate,
  type Program,
  type Stratum,
  type Term,
} from '../../language/index.js';
import { type Datum, exhausted, FactflowError, plural, type Row, toEdn } from '../../protocol/index.js';
import type { Basis } from '../answer.js';
import { type Derivation, Derivations, summarises } from './derivations.js';

const MAX_DERIVATIONS = 1_000_000;

/** A row of a predicate, to be proved. */
export interface Goal {
  readonly predicate: Predicate;
  readonly row: Row;
  /** Once it is proved: one derivation, or for a summary some of its bindings. */
  chosen?: readonly Derivation[];
  omitted: number;
}

/** A derivation that waits for so many rows to be proved. */
interface Candidate {
  readonly goal: Goal;
  readonly derivation: Derivation;
  missing: number;
}

export function valuesOf(terms: readonly Term[], { bindings }: Derivation): Datum[] {
  return terms.flatMap((term) =>
    term.kind === 'blank' ? [] : [term.kind === 'constant' ? term.value : bindings.get(term.name)!],
  );
}

export class Search {
  readonly #program: Program;
  readonly #basis: Basis;
  readonly #bindings: number;
  readonly #goals = new Map<string, Goal>();
  readonly #derivations = new Map<Predicate, Derivations>();
  #room = MAX_DERIVATIONS;

  /** `bindings` is the most to choose for one summary. */
  constructor(program: Program, basis: Basis, bindings: number) {
    this.#program = program;
    this.#basis = basis;
    this.#bindings = bindings;
  }

  /** Proves a row and all that it rests on. Undefined if it has no derivation. */
  prove(name: string, row: Row): Goal | undefined {
    const root = this.#goal(name, row);
    const strata = new Set(
      Array.from(this.#program.predicates(), (each) => this.#program.stratum(each.name)),
    );
    const wanted = new Map(Array.from(strata, (stratum) => [stratum, new Set<Goal>()]));
    const want = (goal: Goal): unknown => wanted.get(this.#stratumOf(goal))!.add(goal);
    want(root);
    for (const stratum of [...strata].sort((a, b) => b.height - a.height)) {
      const goals = wanted.get(stratum)!;
      try {
        if (stratum.recursive) this.#proveCycle([...goals], stratum);
        else this.#proveEach([...goals]);
      } finally {
        for (const member of stratum.members) this.#derivations.get(member)?.release();
      }
      for (const goal of goals) {
        if (goal === root && !goal.chosen) return undefined;
        if (!goal.chosen) throw unfounded(goal);
        for (const derivation of goal.chosen) this.#subgoals(derivation).forEach(want);
      }
    }
    return root;
  }

  /** Undefined for a literal that is not a row of some rules. */
  goalOf(literal: Literal, derivation: Derivation): Goal | undefined {
    return this.#needsProof(literal)
      ? this.#goal(literal.relation, valuesOf(literal.terms, derivation))
      : undefined;
  }

  #needsProof(literal: Literal): literal is Atom {
    if (!isDerived(literal) || literal.negated) return false;
    const predicate = this.#program.predicate(literal.relation);
    return predicate !== ALL_FACTS && !predicate.rows;
  }

  #proveEach(goals: readonly Goal[]): void {
    const isSummary = goals.length > 0 && summarises(goals[0].predicate);
    this.#expand(goals, isSummary ? this.#bindings : 1, (goal, some, count) => {
      if (count > 0) goal.chosen = some;
      if (isSummary) goal.omitted = count - some.length;
    });
  }

  #proveCycle(wanted: readonly Goal[], stratum: Stratum): void {
    const waiting = new Map<Goal, Candidate[]>(wanted.map((goal) => [goal, []]));
    let unproved = wanted;
    for (let frontier = wanted; frontier.length > 0 && unproved.length > 0;) {
      const [next, ready]: [Goal[], Candidate[]] = [[], []];
      this.#expand(frontier, Infinity, (goal, derivations) => {
        for (const derivation of derivations) {
          const open = this.#subgoals(derivation).filter(
            (each) => !each.chosen && this.#stratumOf(each) === stratum,
          );
          const candidate = { goal, derivation, missing: open.length };
          if (open.length === 0) ready.push(candidate);
          for (const each of open) {
            if (!waiting.has(each)) waiting.set(next[next.push(each) - 1], []);
            waiting.get(each)!.push(candidate);
          }
        }
      });
      for (const { goal, derivation } of ready) {
        if (goal.chosen) continue;
        goal.chosen = [derivation];
        for (const candidate of waiting.get(goal)!) if (--candidate.missing === 0) ready.push(candidate);
      }
      if (ready.length > 0) unproved = unproved.filter(({ chosen }) => !chosen);
      frontier = next;
    }
  }

  #expand(
    goals: readonly Goal[],
    most: number,
    visit: (goal: Goal, some: Derivation[], count: number) => void,
  ): void {
    for (const predicate of new Set(goals.map((goal) => goal.predicate))) {
      const derivations =
        this.#derivations.get(predicate) ?? new Derivations(predicate, this.#program, this.#basis);
      this.#derivations.set(predicate, derivations);
      const own = goals.filter((goal) => goal.predicate === predicate);
      let place = 0;
      for (const { some, count } of derivations.of(
        own.map(({ row }) => row),
        Math.min(most, MAX_DERIVATIONS + 1),
      )) {
        if ((this.#room -= some.length) < 0)
          throw exhausted(
            `the search for a proof has passed the limit of ${plural(MAX_DERIVATIONS, 'derivation')}`,
          );
        visit(own[place++], some, count);
      }
    }
  }

  #subgoals(derivation: Derivation): Goal[] {
    return derivation.rule.body.flatMap((literal) => this.goalOf(literal, derivation) ?? []);
  }

  #goal(name: string, row: Row): Goal {
    const key = `${toEdn(row)}${name}`;
    if (!this.#goals.has(key))
      this.#goals.set(key, { predicate: this.#program.predicate(name), row, omitted: 0 });
    return this.#goals.get(key)!;
  }

  #stratumOf({ predicate }: Goal): Stratum {
    return this.#program.stratum(predicate.name);
  }
}

/** A recursive `min` or `max` can hold a value that it derived from one that has since been replaced. */
function unfounded({ predicate, row }: Goal): FactflowError {
  return new FactflowError(
    'FAILED_PRECONDITION',
    `${toEdn(row)} of ${predicate.name} does not follow from the final rows of its recursion`,
  );
}
