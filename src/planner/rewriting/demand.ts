// Demand-driven evaluation (magic sets). A call that binds arguments gets a copy of its callee, guarded by a
// relation of the argument values that callers ask for.
//
// The copies are private to a scope: a predicate, or a cycle of predicates, that is evaluated in full (for all
// arguments). A relation that is evaluated in full therefore never depends on its callers, and every query can share
// it.
//
// The result need not be stratified, since the demand for a negated or aggregated predicate may depend on
// that predicate's own callers. Each relation therefore keeps its original stratum's height as a priority.
import {
  type Aggregates,
  type Atom,
  atom,
  isDerived,
  type Literal,
  type Mode,
  namesOf,
  type Predicate,
  type Program,
  type Rule,
} from '../../language/index.js';
import { exhausted, plural } from '../../protocol/index.js';
import { printLiteral } from '../rules/canonical.js';
import { distinctValues, estimateJoin, joinCost } from '../rules/estimates.js';
import { boundOf, type Call, factor } from './linear-recursion.js';
import { type Guard, type Passing, Sideways } from './sideways.js';
import type { Statistics } from '../statistics.js';

const MAX_RELATIONS = 20_000;
/** Demand that is estimated to cost less than this is kept, since the facts may still be far from their final size. */
const MIN_COSTED_DEMAND = 1024;
/** Joins that start from a few entities may fan out. A demand with more rows than this is no longer treated as few. */
const FEW_DEMANDED = 16;

/** A predicate of the transformed program. */
export interface Derived {
  readonly arity: number;
  readonly priority: number;
  readonly aggregates?: Aggregates;
  readonly rows?: Predicate['rows'];
  readonly parameters?: Predicate['parameters'];
  readonly fillsZeros?: boolean;
  /** Whether the relation holds only what some call demanded, and so is likely to be small. */
  readonly restricted?: boolean;
  /** Whether the relation is a demand that is expected to hold only a few rows. */
  readonly few?: boolean;
  /** Whether the relation holds all the rows of a predicate, whoever calls it. */
  readonly isFull?: boolean;
  readonly rules: Rule[];
}

export interface Source {
  readonly program: Program;
  /** The program's predicates after inlining. */
  readonly predicates: ReadonlyMap<string, Predicate>;
  readonly statistics: Statistics;
  readonly poll: () => void;
}

/**
 * Says whether a call from one scope should read a predicate in full although it binds arguments. `demandCost` estimates
 * the rows that evaluating the predicate for those arguments would visit, and is infinite if that is unknown.
 */
export type PrefersFull = (name: string, scope: string, demandCost: () => number) => boolean;

/** The name of the relation that holds all the rows of a predicate. */
export const inFull = (name: string): string => `${name} in full`;

export class Demand {
  readonly derived = new Map<string, Derived>();
  /** The predicates that some call reads for its demand only, although it could have read them in full. */
  readonly demanded = new Set<string>();
  readonly #source: Source;
  readonly #prefersFull: PrefersFull;
  /** The query's root, if it is a one-shot check: a query whose only possible row is known. */
  readonly #check: string | undefined;
  readonly #pending: (() => void)[] = [];

  constructor(source: Source, prefersFull: PrefersFull = () => false, check?: string) {
    this.#check = check;
    this.#source = source;
    this.#prefersFull = prefersFull;
  }

  /** Adds the rules that evaluate a predicate in full, and those of its callees. Returns the name of its relation. */
  derive(name: string): string {
    const relation = this.#full(name);
    for (let i = 0; i < this.#pending.length; i++) {
      this.#source.poll();
      this.#pending[i]();
    }
    return relation;
  }

  #full(name: string): string {
    const relation = inFull(name);
    if (this.derived.has(relation)) return relation;
    const predicate = this.#source.predicates.get(name)!;
    const { rules } = this.#declare(relation, name, { ...predicate, isFull: true });
    this.#pending.push(() => {
      for (const { head, body } of predicate.rules)
        rules.push({ head, body: this.#rewrite(body, this.#scopeOf(name)) });
    });
    return relation;
  }

  #bound(name: string, mode: Mode, few: boolean, scope: string, isCheck: boolean): Call {
    const answers = `${name} for ${mode.map(Number).join('')}${few ? ' few' : ''} from ${scope}`;
    const call = { name, mode, few, isCheck, answers, demand: `${answers} demand` };
    if (this.derived.has(answers)) return call;
    this.#declare(answers, name, { ...this.#source.predicates.get(name)!, restricted: true });
    this.#declare(call.demand, name, { arity: mode.filter(Boolean).length, restricted: true, few });
    this.#pending.push(() => this.#answer(call, scope));
    return call;
  }

  #answer(call: Call, scope: string): void {
    const { program, predicates } = this.#source;
    const rules =
      factor(call, program, predicates) ??
      predicates.get(call.name)!.rules.map(({ head, body }) => ({
        head: atom(call.answers, head),
        guard: atom(call.demand, boundOf(head, call.mode)),
        body,
      }));
    for (const { head, guard, body } of rules) {
      const target =
        this.derived.get(head.relation) ??
        this.#declare(head.relation, call.name, { arity: head.terms.length });
      target.rules.push({
        head: head.terms,
        body: this.#rewrite(body, scope, { atom: guard, few: call.few }),
      });
    }
  }

  /** Redirects a body's calls to the relations that answer them, and adds the rules that derive their demand. */
  #rewrite(body: readonly Literal[], scope: string, guard?: Guard): Literal[] {
    const sideways = new Sideways(this.#source.program, this.#source.statistics, body, guard);
    for (let literal; (literal = sideways.next());) {
      const rewritten = isDerived(literal)
        ? { ...literal, relation: this.#callee(literal, sideways, scope) }
        : literal;
      sideways.place(literal, rewritten);
    }
    return sideways.placed;
  }

  #callee(call: Atom, sideways: Sideways, scope: string): string {
    const name = call.relation;
    const passing = sideways.passing(call);
    const { mode, few, body } = passing;
    if (!mode.includes(true) || this.#source.predicates.get(name)!.rows) return this.#full(name);
    const allFree = mode.map(() => false);
    if (this.#source.program.safety.allows(name, allFree)) {
      if (this.#isBetterInFull(call, passing, scope)) return this.#full(name);
      this.demanded.add(name);
    }
    const { answers, demand } = this.#bound(
      name,
      mode,
      few,
      scope,
      few && scope === this.#check && !sideways.isGuarded,
    );
    const head = atom(demand, boundOf(call.terms, mode));
    const asksItself = body.some((literal) => printLiteral(literal) === printLiteral(head));
    const demanded = this.derived.get(demand)!;
    if (!asksItself) demanded.rules.push({ head: head.terms, body });
    if (few && passing.rows() > FEW_DEMANDED) this.derived.set(demand, { ...demanded, few: false });
    return answers;
  }

  #isBetterInFull({ relation: name, terms }: Atom, { mode, body }: Passing, scope: string): boolean {
    if (this.#scopeOf(name) === scope) return true;
    const { predicates, statistics } = this.#source;
    const costFor = (bound: Mode): number =>
      predicates
        .get(name)!
        .rules.reduce(
          (sum, rule) =>
            sum + (joinCost(rule.body, namesOf(boundOf(rule.head, bound)), statistics) ?? Infinity),
          0,
        );
    const passed = namesOf(boundOf(terms, mode));
    const demand = passed.length > 0 ? estimateJoin(body, [], statistics) : { rows: 1, cost: 1 };
    const fullCost = demand && demand.cost >= MIN_COSTED_DEMAND ? costFor([]) : Infinity;
    if (demand && fullCost < Infinity) {
      const combinations = passed.reduce((all, each) => all * distinctValues(each, body, statistics), 1);
      if (fullCost <= demand.cost + Math.min(demand.rows, combinations) * costFor(mode)) return true;
    }
    return this.#prefersFull(name, scope, () => Math.max(1, demand?.cost ?? 1) * costFor(mode));
  }

  #scopeOf(name: string): string {
    return this.#source.program.stratum(name).members[0].name;
  }

  #declare(relation: string, name: string, shape: Omit<Derived, 'priority' | 'rules'>): Derived {
    if (this.derived.size === MAX_RELATIONS) {
      throw exhausted(`the query's plan is larger than the limit of ${plural(MAX_RELATIONS, 'relation')}`);
    }
    const derived = { ...shape, priority: this.#source.program.stratum(name).height, rules: [] };
    this.derived.set(relation, derived);
    return derived;
  }
}
