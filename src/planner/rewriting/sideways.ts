// Sideways information passing: which of a call's arguments the rest of the body binds first.
//
// The more arguments are bound, the less the callee computes. But the demanded values are stored as a relation, and
// arguments from unrelated clauses would fill it with their cross product. So a call is passed only related
// arguments: those that one atom's rows nearly determine. A negation is tested for each binding of its caller anyway, so
// it gets all the arguments that the caller's atoms connect.
import {
  type Atom,
  hasInputs,
  isAttribute,
  isBound,
  isDerived,
  isVariable,
  type Literal,
  type Mode,
  namesOf,
  type Program,
  variablesOf,
} from '../../language/index.js';
import { matchesOf, MIN_TRUSTED_FACTS, SELECTIVE } from '../rules/estimates.js';
import { allVariables, connectedTo, isPositive } from '../rules/hypergraph.js';
import { factorableMode, followsChains, passesThrough } from './recursion-forms.js';
import type { Statistics } from '../statistics.js';

/** A clause whose constant matches at most this many facts is assumed to select only a few entities. */
const FEW = 64;
/** A variable nearly determines another if it has at most this many values of it, on average. */
const NEARLY_DETERMINED = 3;

/** Where a variable's values come from. */
interface Provenance {
  /** The index in `placed` of the literal that bound the variable. */
  readonly place: number;
  /** The atom that enumerated the variable's values. Undefined if the guard determines them. */
  readonly enumerator?: Literal;
  /** The guard variable from which joins led to this one. Undefined if they started from an unrelated clause. */
  readonly root?: string;
  readonly few: boolean;
  /** Estimates the rows of the joins that led to the variable. A guard or a call counts as one row. */
  readonly rows?: () => number;
  /** Whether the joins that led to the variable started from a selective constant, or from a parameter. */
  readonly isSelective?: boolean;
  /** Whether the variable is a parameter that has one value for each member of a shared query. */
  readonly isParameter?: boolean;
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
  /** Estimates how many it holds. */
  readonly rows: () => number;
  /** A body that binds the passed arguments to a superset of the values that the call needs. */
  readonly body: readonly Literal[];
}

/** Orders one body. The caller takes each literal from `next`, and hands it, or its rewriting, to `place`. */
export class Sideways {
  readonly placed: Literal[] = [];
  readonly isGuarded: boolean;
  readonly #program: Program;
  readonly #statistics: Statistics;
  readonly #remaining: Literal[];
  readonly #bound = new Set<string>();
  readonly #provenance = new Map<string, Provenance>();

  constructor(program: Program, statistics: Statistics, body: readonly Literal[], guard?: Guard) {
    this.#program = program;
    this.#statistics = statistics;
    this.#remaining = [...body];
    this.isGuarded = guard !== undefined;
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
    const given = new Set(variablesOf(original).filter((name) => this.#bound.has(name)));
    const provenance =
      original.kind === 'call'
        ? { few: true, ...latest, place }
        : {
            place,
            enumerator: rewritten,
            root: latest?.root,
            few: latest?.few ?? this.#matchesFew(original),
            rows: () =>
              (latest?.rows?.() ?? 1) *
              (isAttribute(original.relation) ? matchesOf(original, given, this.#statistics) : 1),
            isSelective: latest
              ? latest.isSelective && !this.#isBroad(original)
              : this.#isSelective(original),
            isParameter:
              isDerived(original) && this.#program.predicate(original.relation).parameters?.place === 0,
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
    // A parameter is a constant to each member. But if the call has a real constant, all members can share its answers.
    const fixed = modeFor([]).includes(true)
      ? []
      : available.filter((name) => this.#provenance.get(name)!.isParameter);
    const varying = this.#withoutCrossProduct(
      available.filter((name) => !fixed.includes(name)),
      call.negated,
    );
    const together = [...fixed, ...varying];
    // If a recursive call has a constant, computing it once and joining is cheaper than testing each row of a clause,
    // unless the clause is selective and the recursion can start from its rows.
    const onlyTests =
      this.#program.stratum(call.relation).recursive &&
      modeFor(fixed).includes(true) &&
      together.length === keys.length &&
      varying.every((name) => this.#provenance.get(name)!.root === undefined) &&
      !(
        varying.every((name) => this.#provenance.get(name)!.isSelective) &&
        passesThrough(call.relation, modeFor(fixed), this.#program) &&
        !followsChains(call.relation, this.#program, this.#statistics)
      );
    const choices = onlyTests ? [fixed, together] : [together];
    const passed =
      choices.find((names) => this.#program.safety.allows(call.relation, modeFor(names))) ?? available;
    const isSeed = passed.every((name) => this.#provenance.get(name)!.root === undefined);
    const mode = isSeed ? factorableMode(call.relation, modeFor(passed), this.#program) : modeFor(passed);
    const names = namesOf(call.terms.filter((_, i) => mode[i]));
    return {
      mode,
      few: names.every((name) => this.#provenance.get(name)!.few),
      rows: () => Math.max(1, ...names.map((name) => this.#provenance.get(name)!.rows?.() ?? 1)),
      body: this.#bodyFor(names, variablesOf(call)),
    };
  }

  /**
   * Lowest goes first: filters, then atoms that join with a bound variable, then atoms with a constant, then any.
   * An attribute that would join broadly waits for the calls that can be made without it.
   */
  #rank(literal: Literal): number {
    if (!this.#program.safety.isReady(literal, this.#bound)) return Infinity;
    if (literal.kind === 'call' || literal.negated) return isDerived(literal) ? 2 : 0;
    const listed = isDerived(literal) && this.#program.predicate(literal.relation).rows !== undefined;
    const isCall = isDerived(literal) && !listed;
    if (variablesOf(literal).some((name) => this.#bound.has(name)))
      return isCall ? 3 : this.#isBroad(literal) ? 3.5 : 1;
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

  /** Whether joining an attribute on the bound variables gives a large part of its facts, as a status would. */
  #isBroad(next: Atom): boolean {
    if (!isAttribute(next.relation)) return false;
    const matches = matchesOf(next, this.#bound, this.#statistics);
    return matches > FEW && SELECTIVE * matches >= this.#statistics.sizes(next.relation).facts;
  }

  #isSelective(start: Atom): boolean {
    const isNarrow =
      isAttribute(start.relation) &&
      SELECTIVE * this.#statistics.count(start) < this.#statistics.sizes(start.relation).facts;
    return isNarrow || this.#matchesFew(start);
  }

  /** Picks, from variables in binding order, those that can be demanded together without forming a cross product. */
  #withoutCrossProduct(names: readonly string[], isNegated: boolean): string[] {
    const chosen = new Map<string, Provenance>();
    for (const name of names) {
      const own = this.#provenance.get(name)!;
      const others = [...chosen.values()];
      const sameAtom = others.some(({ enumerator }) => enumerator === own.enumerator);
      const independent = others.filter(
        ({ enumerator, root }) => own.root === undefined || (enumerator && root === own.root),
      );
      if (
        !own.enumerator ||
        sameAtom ||
        independent.length === 0 ||
        this.#areRelated([...chosen.keys(), name], isNegated)
      )
        chosen.set(name, own);
    }
    return [...chosen.keys()];
  }

  #areRelated(names: readonly string[], isNegated: boolean): boolean {
    const atoms = this.placed.filter(isPositive);
    const covers = (reached: ReadonlySet<string>): boolean => names.every((name) => reached.has(name));
    if (isNegated) return covers(new Set(allVariables(connectedTo([names[0]], atoms))));
    return connectedTo([names[0]], atoms).some((start) => {
      const reached = new Set(variablesOf(start));
      for (const name of reached)
        for (const next of this.placed)
          if (variablesOf(next).includes(name) && this.#isNearlyDetermined(next, reached))
            for (const other of variablesOf(next)) reached.add(other);
      return covers(reached);
    });
  }

  /** Whether a literal has only a few rows for one binding of some variables. */
  #isNearlyDetermined(literal: Literal, bound: ReadonlySet<string>): boolean {
    if (literal.kind === 'call') return hasInputs(literal, bound);
    if (literal.negated || !isAttribute(literal.relation)) return false;
    if (this.#statistics.sizes(literal.relation).facts < MIN_TRUSTED_FACTS)
      return isBound(literal.terms[0], bound);
    return matchesOf(literal, bound, this.#statistics) <= NEARLY_DETERMINED;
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
