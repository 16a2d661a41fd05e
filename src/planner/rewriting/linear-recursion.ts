// Factoring of linear recursion (the context transformation).
//
//   [(path ?a ?b) [?a :edge ?x] (path ?x ?b)]
//
// Under plain magic sets, demand for one ?a (a source) spreads to every ?x that it reaches, and each ?x gets its own
// answers: the transitive closure of everything reached. But the rule passes ?b through unchanged, so those answers are
// only ever copied back to the source. It is enough to store which ?x each source reaches (its context), and to give
// the source the answers of the non-recursive rules for that context.
import {
  type Atom,
  atom,
  isBound,
  isDerived,
  isVariable,
  type Literal,
  type Mode,
  namesOf,
  type Predicate,
  type Program,
  type Rule,
  type Term,
  variable,
  variablesOf,
} from '../../language/index.js';

/** A rule of the factored program. Its body still calls lower strata by their original names. */
export interface GuardedRule {
  readonly head: Atom;
  readonly guard: Atom;
  readonly body: readonly Literal[];
}

export interface Call {
  readonly name: string;
  readonly mode: Mode;
  readonly few: boolean;
  /** Whether the call is made by a one-shot check itself. Factoring then lets it stop as soon as any exit rule holds. */
  readonly isCheck: boolean;
  /** The names of the relations that hold the call's bound arguments and its answers. */
  readonly demand: string;
  readonly answers: string;
}

export const boundOf = (terms: readonly Term[], mode: Mode): Term[] => terms.filter((_, i) => mode[i]);
const freeOf = (terms: readonly Term[], mode: Mode): Term[] => terms.filter((_, i) => !mode[i]);

/** Whether two lists hold the same variables in the same order, with no repeats and no constants. */
function same(a: readonly Term[], b: readonly Term[]): boolean {
  const names = namesOf(a);
  return (
    names.length === a.length &&
    a.length === b.length &&
    b.every((t, i) => isVariable(t) && t.name === names[i])
  );
}

function mentions(names: readonly string[], terms: readonly Term[], body: readonly Literal[]): boolean {
  return [...namesOf(terms), ...body.flatMap(variablesOf)].some((name) => names.includes(name));
}

/** Rewrites a call's rules as described above. Undefined if the rewrite does not apply, or would not be faster. */
export function factor(
  entry: Call,
  program: Program,
  predicates: ReadonlyMap<string, Predicate>,
): GuardedRule[] | undefined {
  const { recursive, members } = program.stratum(entry.name);
  if (
    !recursive ||
    (entry.mode.every(Boolean) && !entry.isCheck) ||
    members.some(({ aggregates }) => aggregates)
  )
    return undefined;
  return new Factoring(entry, program).rules(predicates);
}

/** A rule, with its head split into the arguments that a call's mode binds and those that it leaves free. */
interface SplitRule {
  readonly name: string;
  readonly mode: Mode;
  readonly bound: readonly Term[];
  readonly free: readonly Term[];
  /** The recursive calls in the body. `rest` holds the other literals. */
  readonly calls: readonly Atom[];
  readonly rest: readonly Literal[];
}

class Factoring {
  readonly #entry: Call;
  readonly #program: Program;
  readonly #source: readonly Term[];
  /** The calls that demand spreads to, by the name of their context relation of (source, bound arguments). */
  readonly #contexts = new Map<string, { name: string; mode: Mode }>();

  constructor(entry: Call, program: Program) {
    this.#entry = entry;
    this.#program = program;
    this.#source = entry.mode.filter(Boolean).map((_, i) => variable(`source${i}`));
  }

  rules(predicates: ReadonlyMap<string, Predicate>): GuardedRule[] | undefined {
    const entry = this.#entry;
    const seed = this.#context(entry.name, entry.mode, this.#source);
    const rules: GuardedRule[] = [];
    for (const { name, mode } of this.#contexts.values()) {
      for (const rule of predicates.get(name)!.rules) {
        const split = this.#split(rule, name, mode);
        const factored =
          this.#exit(split) ??
          this.#rightLinear(split) ??
          this.#leftLinear(split) ??
          this.#doublyRecursive(split);
        if (!factored) return undefined;
        rules.push(factored);
      }
    }
    const steps = rules.filter(({ head }) => head.relation !== entry.answers);
    const exits = rules.filter(
      ({ head, guard }) => head.relation === entry.answers && guard.relation !== entry.answers,
    );
    // Answers do not record their context, so a rule may read them only if there is a single context relation.
    const buildsOnAnswers = rules.some(({ guard }) => guard.relation === entry.answers);
    if (steps.length === 0 || (buildsOnAnswers && this.#contexts.size > 1)) return undefined;
    if (!entry.few && !answersGrowWithContext(exits, steps)) return undefined;
    return [{ head: seed, guard: atom(entry.demand, this.#source), body: [] }, ...rules];
  }

  #split({ head, body }: Rule, name: string, mode: Mode): SplitRule {
    const stratum = this.#program.stratum(name);
    const isRecursive = (literal: Literal): literal is Atom =>
      isDerived(literal) && this.#program.stratum(literal.relation) === stratum;
    const [calls, rest] = [body.filter(isRecursive), body.filter((literal) => !isRecursive(literal))];
    return { name, mode, bound: boundOf(head, mode), free: freeOf(head, mode), calls, rest };
  }

  /** Exit rule: the body has no recursive call, so it gives the source answers for every tuple of its context. */
  #exit({ name, mode, bound, free, calls, rest }: SplitRule): GuardedRule | undefined {
    if (calls.length > 0 || !this.#binds(rest, bound, free)) return undefined;
    return { head: this.#answer(free), guard: this.#context(name, mode, bound), body: rest };
  }

  /** Right-linear rule (a step): the free arguments pass through unchanged, so it only adds to the context. */
  #rightLinear({ name, mode, bound, free, calls, rest }: SplitRule): GuardedRule | undefined {
    if (calls.length !== 1 || mentions(namesOf(free), bound, rest)) return undefined;
    const [{ relation, terms }] = calls;
    const next = terms.map((term) => !mentions(namesOf(free), [term], []));
    if (!same(free, freeOf(terms, next)) || !this.#binds(rest, bound, boundOf(terms, next))) return undefined;
    const head = this.#context(relation, next, boundOf(terms, next));
    return { head, guard: this.#context(name, mode, bound), body: rest };
  }

  /** Left-linear rule: the bound arguments pass through unchanged, so the rule derives answers from answers. */
  #leftLinear({ name, mode, bound, free, calls, rest }: SplitRule): GuardedRule | undefined {
    if (calls.length !== 1 || calls[0].relation !== name || !same(bound, boundOf(calls[0].terms, mode)))
      return undefined;
    const earlier = freeOf(calls[0].terms, mode);
    if (mentions(namesOf(bound), [...free, ...earlier], rest) || !this.#binds(rest, earlier, free))
      return undefined;
    return { head: this.#answer(free), guard: this.#answer(earlier), body: rest };
  }

  /** Doubly recursive rule, as in `(path ?a ?x) (path ?x ?b)`: each answer is added to the context. */
  #doublyRecursive({ name, mode, bound, free, calls, rest }: SplitRule): GuardedRule | undefined {
    if (calls.length !== 2 || rest.length > 0 || calls.some(({ relation }) => relation !== name))
      return undefined;
    const [first, second] = same(bound, boundOf(calls[0].terms, mode)) ? calls : calls.toReversed();
    const middle = freeOf(first.terms, mode);
    const passed = [
      ...boundOf(first.terms, mode),
      ...boundOf(second.terms, mode),
      ...freeOf(second.terms, mode),
    ];
    if (!same([...bound, ...middle, ...free], passed)) return undefined;
    return { head: this.#context(name, mode, middle), guard: this.#answer(middle), body: [] };
  }

  #context(name: string, mode: Mode, bound: readonly Term[]): Atom {
    const relation = `${this.#entry.answers} context ${name} ${mode.map(Number).join('')}`;
    this.#contexts.set(relation, { name, mode });
    return atom(relation, [...this.#source, ...bound]);
  }

  #answer(free: readonly Term[]): Atom {
    const [sources, others] = [[...this.#source], [...free]];
    return atom(
      this.#entry.answers,
      this.#entry.mode.map((bound) => (bound ? sources : others).shift()!),
    );
  }

  #binds(body: readonly Literal[], given: readonly Term[], needed: readonly Term[]): boolean {
    const { bound, stuck } = this.#program.safety.reach(body, given);
    return stuck.length === 0 && needed.every((term) => isBound(term, bound));
  }
}

/**
 * Each source stores its own context, which may be far larger than its answers: finding the root above each node of a
 * deep tree stores every ancestor. That cannot happen if the exit rules read every relation that the steps follow.
 */
function answersGrowWithContext(exits: readonly GuardedRule[], steps: readonly GuardedRule[]): boolean {
  const relations = (rules: readonly GuardedRule[]): string[] =>
    rules.flatMap(({ body }) => body.flatMap((l) => (l.kind === 'atom' && !l.negated ? [l.relation] : [])));
  const answering = relations(exits);
  return relations(steps).every((relation) => answering.includes(relation));
}
