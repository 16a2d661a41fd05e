// Chooses the derivations that make up a finite proof.
//
// Every premise of a derivation is known to hold, so outside recursion any derivation will do. In a recursive stratum,
// a derivation may depend on the very row that it should prove. There the search goes backwards breadth first, and
// accepts a derivation only once all its premises in that stratum are proved. So the proof has no cycle.
import {
  ALL_FACTS,
  type Atom,
  isDerived,
  type Literal,
  type Predicate,
  type Program,
  type Stratum,
  type Term,
} from '../../../language/index.js';
import { type Datum, exhausted, FactflowError, plural, type Row, toEdn } from '../../../protocol/index.js';
import type { QueryContext } from '../../query/running-query.js';
import { type Derivation, Derivations, type Found, summarises } from './derivations.js';
import { linearOf, withLinearCopies } from './linear.js';

const MAX_DERIVATIONS = 1_000_000;
/** The heap that a derivation takes with its goals, and again as steps of the proof. */
export const BYTES_PER_DERIVATION = 1024;

/** A row of a predicate, to be proved. */
export interface Goal {
  readonly predicate: Predicate;
  readonly row: Row;
  /** Set once the goal is proved: one derivation, or for an aggregate (see `summarises`) a sample of its bindings. */
  chosen?: readonly Derivation[];
  omitted: number;
}

/** A derivation that still has `missing` unproved premises. */
interface Candidate {
  readonly goal: Goal;
  readonly derivation: Derivation;
  missing: number;
}

/** The search state of one goal in a recursive stratum. `waiting` holds the candidates that have it as a premise. */
interface Visit {
  /** The requested goal that this one was reached from. Once that goal is proved, this one need not be expanded. */
  sake: Goal;
  readonly waiting: Candidate[];
}

/** Accepts a derivation whose premises are all proved, and in turn every candidate that this completes. */
function accept(first: Candidate, visits: ReadonlyMap<Goal, Visit>): void {
  const ready = [first];
  for (const { goal, derivation } of ready) {
    if (goal.chosen) continue;
    goal.chosen = [derivation];
    for (const candidate of visits.get(goal)!.waiting) if (--candidate.missing === 0) ready.push(candidate);
  }
}

export function valuesOf(terms: readonly Term[], { bindings }: Derivation): Datum[] {
  return terms.flatMap((term) =>
    term.kind === 'blank' ? [] : [term.kind === 'constant' ? term.value : bindings.get(term.name)!],
  );
}

export class Search {
  readonly #program: Program;
  readonly #originals: ReadonlyMap<string, string>;
  readonly #context: QueryContext;
  readonly #bindings: number;
  readonly #goals = new Map<string, Goal>();
  readonly #derivations = new Map<Predicate, Derivations>();
  #taken = 0;

  /** `bindings` is the most bindings to show for one aggregate row. */
  constructor(program: Program, context: QueryContext, bindings: number) {
    ({ program: this.#program, originals: this.#originals } = withLinearCopies(program));
    this.#context = context;
    this.#bindings = bindings;
  }

  /** Proves a row and, transitively, its premises. Returns undefined if the row has no derivation. */
  prove(name: string, row: Row): Goal | undefined {
    const root = this.#goal(name, row);
    const strata = this.#program.strata();
    const wanted = new Map(Array.from(strata, (stratum) => [stratum, new Set<Goal>()]));
    const want = (goal: Goal): unknown => wanted.get(this.#stratumOf(goal))!.add(goal);
    want(root);
    for (const stratum of [...strata].sort((a, b) => this.#rank(b) - this.#rank(a) || b.height - a.height)) {
      const goals = wanted.get(stratum)!;
      this.#tryLinear([...goals]);
      this.#proveAll([...goals], stratum);
      for (const goal of goals) {
        if (goal === root && !goal.chosen) return undefined;
        if (!goal.chosen) throw unfounded(goal);
        for (const derivation of goal.chosen) this.#subgoals(derivation).forEach(want);
      }
    }
    return root;
  }

  /** The goal for one literal of a derivation, or undefined unless the literal is a positive call of a rule. */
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

  /** Strata are proved in descending rank: callers before what they call, and linear copies just after their originals. */
  #rank({ members: [{ name }], height }: Stratum): number {
    const original = this.#originals.get(name);
    return original === undefined ? height : this.#program.stratum(original).height - 0.5;
  }

  #tryLinear(goals: readonly Goal[]): void {
    const copied = goals.filter(({ predicate }) => this.#originals.has(linearOf(predicate.name)));
    const copies = copied.map(({ predicate, row }) => this.#goal(linearOf(predicate.name), row));
    for (const stratum of new Set(copies.map((copy) => this.#stratumOf(copy))))
      this.#proveAll(
        copies.filter((copy) => this.#stratumOf(copy) === stratum),
        stratum,
      );
    copied.forEach((goal, i) => (goal.chosen = copies[i].chosen));
  }

  #proveAll(goals: readonly Goal[], stratum: Stratum): void {
    const open = goals.filter(({ chosen }) => !chosen);
    try {
      if (stratum.recursive) this.#proveCycle(open, stratum);
      else this.#proveEach(open);
    } finally {
      for (const derivations of this.#derivations.values()) derivations.release();
      this.#derivations.clear();
    }
  }

  #proveEach(goals: readonly Goal[]): void {
    for (const [goal, { count, take }] of this.#expand(goals)) {
      const isSummary = summarises(goal.predicate);
      if (count > 0) goal.chosen = take(isSummary ? this.#bindings : 1);
      if (isSummary) goal.omitted = Math.max(0, count - this.#bindings);
    }
  }

  #proveCycle(wanted: readonly Goal[], stratum: Stratum): void {
    const visits = new Map<Goal, Visit>(wanted.map((goal) => [goal, { sake: goal, waiting: [] }]));
    const isUrgent = (goal: Goal): boolean => !visits.get(goal)!.sake.chosen;
    const parked: Goal[] = [];
    const unproved = [...wanted];
    for (let frontier = wanted; frontier.length > 0;) {
      const next: Goal[] = [];
      for (const [goal, { count, take }] of this.#expand(frontier)) {
        const { sake } = visits.get(goal)!;
        if (sake.chosen) parked.push(goal);
        for (const derivation of sake.chosen ? [] : take(count)) {
          const open = this.#subgoals(derivation).filter(
            (each) => !each.chosen && this.#stratumOf(each) === stratum,
          );
          const candidate = { goal, derivation, missing: open.length };
          for (const each of open) {
            if (!visits.has(each)) visits.set(next[next.push(each) - 1], { sake, waiting: [] });
            visits.get(each)!.waiting.push(candidate);
          }
          if (open.length === 0) accept(candidate, visits);
        }
      }
      for (const goal of next) if (!isUrgent(goal)) parked.push(goal);
      frontier = next.filter(isUrgent);
      while (unproved.at(-1)?.chosen) unproved.pop();
      if (frontier.length > 0 || unproved.length === 0) continue;
      // Goals that were parked when one requested goal was proved may be needed for another.
      frontier = parked.splice(0);
      for (const goal of frontier) visits.get(goal)!.sake = unproved.at(-1)!;
    }
  }

  *#expand(goals: readonly Goal[]): Iterable<[Goal, Found]> {
    const { heapBudget } = this.#context.arrangements;
    for (const predicate of new Set(goals.map((goal) => goal.predicate))) {
      const derivations =
        this.#derivations.get(predicate) ?? new Derivations(predicate, this.#program, this.#context);
      this.#derivations.set(predicate, derivations);
      const own = goals.filter((goal) => goal.predicate === predicate);
      for (const [place, { count, take }] of derivations.of(own.map(({ row }) => row)).entries()) {
        const counted = (most: number): Derivation[] => {
          const taken = Math.min(most, count);
          if ((this.#taken += taken) > MAX_DERIVATIONS)
            throw exhausted(
              `the search for a proof has passed the limit of ${plural(MAX_DERIVATIONS, 'derivation')}`,
            );
          heapBudget.expect(BYTES_PER_DERIVATION * taken, BYTES_PER_DERIVATION * this.#taken);
          return take(most);
        };
        yield [own[place], { count, take: counted }];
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

/** The error for a row without a proof. A recursive `min` or `max` can keep a value whose premise was later replaced. */
function unfounded({ predicate, row }: Goal): FactflowError {
  return new FactflowError(
    'FAILED_PRECONDITION',
    `${toEdn(row)} of ${predicate.name} does not follow from the final rows of its recursion`,
  );
}
