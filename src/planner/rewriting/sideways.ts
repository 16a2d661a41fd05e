// Sideways information passing: which of a call's arguments the rest of the body binds first.
//
// The more arguments are bound, the less the callee computes. But the demanded values are stored as a relation, and
// arguments from unrelated clauses would fill it with their cross product. So a call is passed only related arguments.
import {
  type Atom,
  hasInputs,
  isAttribute,
  isDerived,
  isVariable,
  type Literal,
  type Mode,
  namesOf,
  type Program,
  variablesOf,
} from '../../language/index.js';
import { connectedTo } from '../rules/hypergraph.js';
import type { Statistics } from '../statistics.js';

/** A clause whose constant matches at most this many facts is assumed to select only a few entities. */
const FEW = 64;

/** Where a variable's values come from. */
interface Provenance {
  /** The index in `placed` of the literal that bound the variable. */
  readonly place: number;
  /** The atom that enumerated the variable's values. Undefined if the guard determines them. */
  readonly enumerator?: Literal;
  /** The guard variable from which joins led to this one. Undefined if they started from an unrelated clause. */
  readonly root?: string;
  readonly few: boolean;
}

/** The atom that restricts a rule to the demanded arguments: in magic sets, its magic predicate. */
export interface Guard {
  readonly atom: Atom;
  readonly few: boolean;
}

export interface Passing {
  readonly mode: Mode;
  /** Whether the demand is expected to hold few tuples. */
  readonly few: boolean;
  /** A body that binds the passed arguments to a superset of the values that the call needs. */
  readonly body: readonly Literal[];
}

/** Orders one body. The caller takes each literal from `next`, and hands it, or its rewriting, to `place`. */
export class Sideways {
  readonly placed: Literal[] = [];
  readonly #program: Program;
  readonly #statistics: Statistics;
  readonly #remaining: Literal[];
  readonly #bound = new Set<string>();
  readonly #provenance = new Map<string, Provenance>();

  constructor(program: Program, statistics: Statistics, body: readonly Literal[], guard?: Guard) {
    this.#program = program;
    this.#statistics = statistics;
    this.#remaining = [...body];
    if (!guard) return;
    this.placed.push(guard.atom);
    for (const name of variablesOf(guard.atom)) this.#bind(name, { place: 0, root: name, few: guard.few });
  }

  next(): Literal | undefined {
    if (this.#remaining.length === 0) return undefined;
    const ranks = this.#remaining.map((literal) => this.#rank(literal));
    return this.#remaining.splice(ranks.indexOf(Math.min(...ranks)), 1)[0];
  }

  place(original: Literal, rewritten: Literal = original): void {
    const place = this.placed.push(rewritten) - 1;
    const sources = variablesOf(original).flatMap((name) => this.#provenance.get(name) ?? []);
    const latest = sources.sort((a, b) => a.place - b.place).at(-1);
    const provenance =
      original.kind === 'call'
        ? { few: true, ...latest, place }
        : {
            place,
            enumerator: rewritten,
            root: latest?.root,
            few: latest?.few ?? this.#matchesFew(original),
          };
    for (const name of variablesOf(original)) if (!this.#bound.has(name)) this.#bind(name, provenance);
  }

  /** Chooses the arguments to pass to the call that `next` has just returned. */
  passing(call: Atom): Passing {
    const { aggregates } = this.#program.predicate(call.relation);
    const modeFor = (names: readonly string[]): Mode =>
      call.terms.map((term, i) => !aggregates?.[i] && (!isVariable(term) || names.includes(term.name)));
    const keys = namesOf(call.terms.filter((_, i) => !aggregates?.[i]));
    const available = [...this.#bound].filter((name) => keys.includes(name));
    const together = this.#withoutCrossProduct(available);
    // If a recursive call has a constant, computing it once and joining is cheaper than testing each row of a clause.
    const onlyTests =
      this.#program.stratum(call.relation).recursive &&
      modeFor([]).includes(true) &&
      together.length === keys.length &&
      together.every((name) => this.#provenance.get(name)!.root === undefined);
    const choices = onlyTests ? [[], together] : [together];
    const passed =
      choices.find((names) => this.#program.safety.allows(call.relation, modeFor(names))) ?? available;
    return {
      mode: modeFor(passed),
      few: passed.every((name) => this.#provenance.get(name)!.few),
      body: this.#bodyFor(passed, variablesOf(call)),
    };
  }

  /** Lowest goes first: filters, then atoms that join with a bound variable, then atoms with a constant, then any. */
  #rank(literal: Literal): number {
    if (!this.#program.safety.isReady(literal, this.#bound)) return Infinity;
    if (literal.kind === 'call' || literal.negated) return isDerived(literal) ? 2 : 0;
    const listed = isDerived(literal) && this.#program.predicate(literal.relation).rows !== undefined;
    const isCall = isDerived(literal) && !listed;
    if (variablesOf(literal).some((name) => this.#bound.has(name))) return isCall ? 3 : 1;
    if (listed) return 4;
    if (literal.terms.some(({ kind }) => kind === 'constant'))
      return isCall ? 7 : this.#matchesFew(literal) ? 5 : 6;
    return isCall ? 9 : 8;
  }

  #matchesFew(start: Atom): boolean {
    if (isAttribute(start.relation)) {
      return start.terms.some(({ kind }) => kind === 'constant') && this.#statistics.count(start) <= FEW;
    }
    // Parameters count as few, so that a shared query gets the plan that each of its members would get alone.
    const { rows, parameters } = this.#program.predicate(start.relation);
    return parameters !== undefined || (rows?.length ?? Infinity) <= FEW;
  }

  /** Picks, from variables in binding order, those that can be demanded together without forming a cross product. */
  #withoutCrossProduct(names: readonly string[]): string[] {
    const chosen = new Map<string, Provenance>();
    for (const name of names) {
      const own = this.#provenance.get(name)!;
      const others = [...chosen.values()];
      const sameAtom = others.some(({ enumerator }) => enumerator === own.enumerator);
      const independent = others.filter(
        ({ enumerator, root }) => own.root === undefined || (enumerator && root === own.root),
      );
      if (!own.enumerator || sameAtom || independent.length === 0) chosen.set(name, own);
    }
    return [...chosen.keys()];
  }

  /** The placed literals connected to the passed variables, except later ones on the call's other variables. */
  #bodyFor(passed: readonly string[], all: readonly string[]): Literal[] {
    const needed = Math.max(...passed.map((name) => this.#provenance.get(name)!.place));
    const isFar = (literal: Literal): boolean =>
      variablesOf(literal).some((name) => all.includes(name) && !passed.includes(name));
    const bound = new Set<string>();
    const near = this.placed.filter((literal, place) => {
      if (place > needed && isFar(literal)) return false;
      if ((literal.kind === 'call' || literal.negated) && !hasInputs(literal, bound)) return false;
      for (const name of variablesOf(literal)) bound.add(name);
      return true;
    });
    return connectedTo(passed, near);
  }

  #bind(name: string, provenance: Provenance): void {
    this.#bound.add(name);
    this.#provenance.set(name, provenance);
  }
}
