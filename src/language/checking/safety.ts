// A rule is safe for a call if its body binds every variable, given the arguments that the call binds.
// Rules may leave head variables to their callers, so safety depends on the call.
import { type FactflowError, suggestion } from '../../protocol/index.js';
import {
  type Atom,
  hasInputs,
  isBound,
  isDerived,
  isVariable,
  type Literal,
  namesOf,
  type Predicate,
  type Rule,
  type Term,
  type Variable,
  variablesOf,
} from '../program.js';
import { faultAt } from '../text/source.js';
import { displayName } from './strata.js';

/** For each argument of a call, whether it is bound. */
export type Mode = readonly boolean[];

interface Reach {
  readonly bound: ReadonlySet<string>;
  /** The literals that cannot be evaluated, because their inputs are never bound. */
  readonly stuck: readonly Literal[];
}

/** Whether a predicate is safe in one mode. It is assumed safe until disproved, so that recursive calls can pass. */
interface Verdict {
  readonly name: string;
  readonly mode: Mode;
  safe: boolean;
  /** The verdicts that must be checked again if this one turns out unsafe. */
  readonly dependants: Set<Verdict>;
}

export class Safety {
  readonly #predicate: (name: string) => Predicate;
  readonly #verdicts = new Map<string, Verdict>();
  /** The verdicts still to check. This is a work list, since a long chain of rules could overflow the call stack. */
  readonly #unchecked = new Set<Verdict>();
  #checking: Verdict | undefined;

  constructor(predicate: (name: string) => Predicate) {
    this.#predicate = predicate;
  }

  allows(name: string, mode: Mode): boolean {
    const key = `${mode.map(Number).join('')} ${name}`;
    let verdict = this.#verdicts.get(key);
    if (!verdict) {
      verdict = { name, mode, safe: true, dependants: new Set() };
      this.#verdicts.set(key, verdict);
      this.#unchecked.add(verdict);
    }
    if (this.#checking) verdict.dependants.add(this.#checking);
    else this.#checkAll();
    return verdict.safe;
  }

  /** Whether a literal can be evaluated once these variables are bound. */
  isReady(literal: Literal, bound: ReadonlySet<string>): boolean {
    if ((literal.kind === 'call' || literal.negated) && !hasInputs(literal, bound)) return false;
    return !isDerived(literal) || this.allows(literal.relation, modeOf(literal, bound));
  }

  /** Finds the variables that a body binds, given that the variables in `given` are bound. */
  reach(body: readonly Literal[], given: readonly Term[]): Reach {
    const bound = new Set(namesOf(given));
    // Calls of rules go last, so that each is tried with as many arguments bound as possible.
    const stuck = body.toSorted((a, b) => Number(isDerived(a)) - Number(isDerived(b)));
    for (let next; (next = stuck.findIndex((literal) => this.isReady(literal, bound))) >= 0;) {
      for (const name of variablesOf(stuck.splice(next, 1)[0])) bound.add(name);
    }
    return { bound, stuck };
  }

  /** Throws an error that names the unbound variable, unless the call is safe. */
  require(predicate: Predicate, mode: Mode): void {
    if (!this.allows(predicate.name, mode)) throw this.#explain(predicate, mode);
  }

  #checkAll(): void {
    for (const verdict of this.#unchecked) {
      this.#unchecked.delete(verdict);
      this.#checking = verdict;
      if (!verdict.safe || !this.#unsafeRule(this.#predicate(verdict.name), verdict.mode)) continue;
      verdict.safe = false;
      for (const dependant of verdict.dependants) this.#unchecked.add(dependant);
    }
    this.#checking = undefined;
  }

  #unsafeRule(predicate: Predicate, mode: Mode): (Reach & { rule: Rule }) | undefined {
    for (const rule of predicate.rules) {
      const given = rule.head.filter((_, i) => mode[i] && !predicate.aggregates?.[i]);
      const reach = this.reach(rule.body, given);
      if (reach.stuck.length > 0 || !rule.head.every((term) => isBound(term, reach.bound)))
        return { rule, ...reach };
    }
    return undefined;
  }

  #explain(predicate: Predicate, mode: Mode): FactflowError {
    const { rule, bound, stuck } = this.#unsafeRule(predicate, mode)!;
    const unbound = (terms: readonly Term[]): Variable[] =>
      terms.filter(isVariable).filter(({ name }) => !bound.has(name));
    const fault = ({ name, at }: Variable, cause: string): FactflowError =>
      faultAt(at!, `${name.startsWith('_') ? '_' : name} is unbound: ${cause}${suggestion(name, bound)}`);
    if (stuck.length === 0) {
      const where = predicate.origin === 'or' ? 'a branch of or does not bind it' : 'no clause binds it';
      return fault(unbound(rule.head)[0], where);
    }
    // Report the root cause: an unbound input that no other stuck literal would have bound.
    const isFirstCause = (literal: Literal): boolean =>
      unbound(literal.terms).some(
        ({ name }) => !stuck.some((other) => other !== literal && binds(other, name)),
      );
    const literal = stuck.find(isFirstCause) ?? stuck[0];
    const missing = unbound(literal.terms).sort((a, b) => Number(!a.at) - Number(!b.at));
    const inside =
      predicate.origin === 'aggregate' ? ', since aggregate sees only the outer variables that it lists' : '';
    if (literal.kind === 'call')
      return fault(missing[0], `${displayName(literal.name)} needs it, and no clause binds it${inside}`);
    if (literal.negated && missing.length > 0)
      return fault(
        missing[0],
        `it must be bound outside the ${predicate.fillsZeros ? 'aggregate clause' : 'negation'}`,
      );
    const callee = this.#predicate(literal.relation);
    const given = modeOf(literal, bound);
    const everything = given.map(() => true);
    if (callee.origin !== 'rule') return this.#explain(callee, given);
    if (!this.allows(callee.name, everything)) return this.#explain(callee, everything);
    const needed = missing.find(
      (term) =>
        !this.allows(
          callee.name,
          literal.terms.map((t) => t !== term),
        ),
    );
    return fault(
      needed ?? missing[0],
      `the rule ${displayName(callee.name)} leaves this argument to its caller`,
    );
  }
}

function modeOf({ terms }: Atom, bound: ReadonlySet<string>): Mode {
  return terms.map((term) => isBound(term, bound));
}

function binds(literal: Literal, name: string): boolean {
  if (literal.negated) return false;
  return namesOf(literal.kind === 'atom' ? literal.terms : literal.result ? [literal.result] : []).includes(
    name,
  );
}
