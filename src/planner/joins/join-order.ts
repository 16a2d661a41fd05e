// Orders one worst-case optimal join (generic join), which binds one variable at a time. Every atom on the variable
// counts its candidates, the atom with the fewest proposes them, and the others validate them. So in any variable
// order, the work is bounded by the largest result that relations of these sizes could have (the AGM bound).
import {
  type Atom,
  type Call,
  hasInputs,
  isAttribute,
  isBound,
  isVariable,
  type Literal,
  namesOf,
  type Rule,
  type Term,
  variablesOf,
} from '../../language/index.js';
import type { Statistics } from '../statistics.js';

/** A way for an atom to enumerate the candidates for a variable. `key` holds the columns that are already bound. */
export type Proposer = { readonly atom: Atom; readonly column: number } & (
  | { readonly kind: 'rows'; readonly key: readonly number[] }
  /** The distinct values of the column, for when several rows may have the same value. */
  | { readonly kind: 'values'; readonly key: readonly number[] }
  /** The distinct values of the column between two bounds, of which one may be missing. */
  | { readonly kind: 'range'; readonly least?: Term; readonly most?: Term }
);

export type Step =
  /** Binds an atom's variables to each row of the delta. */
  | { readonly kind: 'source'; readonly atom: Atom }
  /** Binds an atom's remaining variables to each of its matching rows. No other positive atom has those variables. */
  | { readonly kind: 'list'; readonly atom: Atom; readonly key: readonly number[] }
  /** Binds one variable. A `lookup` or `check` follows for each atom on it. */
  | { readonly kind: 'extend'; readonly variable: string; readonly proposers: readonly Proposer[] }
  /** Finds the rows of a partly bound atom, and rejects the binding if there are none. */
  | { readonly kind: 'lookup'; readonly atom: Atom; readonly key: readonly number[] }
  | { readonly kind: 'check'; readonly atom: Atom }
  | { readonly kind: 'call'; readonly call: Call };

/** A first evaluation scans an attribute with fewer facts than this, instead of building an ordered index. */
const RANGE_FLOOR = 1024;
/** A first evaluation also builds no ordered index if another atom to start from is this many times smaller. */
const RANGE_ADVANTAGE = 16;

/** Plans the delta query for changes to `source`. Without a source, plans the first evaluation of the whole rule. */
export function planJoin(rule: Rule, statistics: Statistics, source?: Atom): Step[] {
  return new JoinOrder(rule, statistics, source).steps;
}

class JoinOrder {
  readonly steps: Step[] = [];
  readonly #statistics: Statistics;
  readonly #isDelta: boolean;
  readonly #bound = new Set<string>();
  /** The literals that the steps so far have not fully evaluated. */
  #open: Literal[];
  readonly #lookedUp = new Map<Atom, number>();

  constructor({ body }: Rule, statistics: Statistics, source: Atom | undefined) {
    this.#statistics = statistics;
    this.#isDelta = source !== undefined;
    this.#open = [...body];
    if (source) this.#close({ kind: 'source', atom: source }, source);
    for (this.#filter(); this.#open.length > 0; this.#filter()) {
      // A result that only the head needs is computed last, so that only rows of the join can raise warnings.
      const calls = this.#open.filter((l): l is Call => l.kind === 'call' && hasInputs(l, this.#bound));
      const call = this.#atoms().length > 0 ? calls.find((c) => this.#constrains(c)) : calls[0];
      if (call) this.#close({ kind: 'call', call }, call);
      else this.#extend();
    }
  }

  /** Adds every step that binds no variable, and so can only prune the search. */
  #filter(): void {
    const isSettled = (literal: Literal): boolean => this.#unbound(literal).length === 0;
    for (const atom of this.#atoms().filter(isSettled)) this.#close({ kind: 'check', atom }, atom);
    for (const atom of this.#atoms()) {
      const key = this.#key(atom);
      if (key.length > (this.#lookedUp.get(atom) ?? 0)) this.steps.push({ kind: 'lookup', atom, key });
      this.#lookedUp.set(atom, key.length);
    }
    for (const literal of this.#open
      .filter(isSettled)
      .sort((a, b) => Number(computes(a)) - Number(computes(b)))) {
      this.#close(
        literal.kind === 'atom' ? { kind: 'check', atom: literal } : { kind: 'call', call: literal },
        literal,
      );
    }
  }

  /** Whether a call's result is used, directly or through other calls, by a literal that can reject a binding. */
  #constrains(call: Call): boolean {
    const results = new Set(this.#unbound(call));
    const passed = new Set<Literal>([call]);
    for (const result of results) {
      for (const other of this.#open) {
        if (passed.has(other) || !variablesOf(other).includes(result)) continue;
        const next = other.kind === 'call' && isVariable(other.result) ? other.result.name : undefined;
        if (next === undefined || results.has(next) || this.#bound.has(next)) return true;
        results.add(next);
        passed.add(other);
      }
    }
    return false;
  }

  #extend(): void {
    const joined = this.#atoms().filter((atom) => this.#isJoined(atom));
    const start = joined.length > 0 ? undefined : this.#smallest(this.#atoms());
    const range = start && this.#range(start);
    if (range) return this.#bind(namesOf([range.atom.terms[range.column]])[0], [range]);
    const variable = this.#best((start ? [start] : joined).flatMap((atom) => this.#unbound(atom)));
    const [atom, ...others] = this.#atomsOn(variable);
    const isAlone =
      others.length === 0 && this.#unbound(atom).every((name) => this.#atomsOn(name).length === 1);
    if (isAlone && !hasBlank(atom)) return this.#close({ kind: 'list', atom, key: this.#key(atom) }, atom);
    const single = [atom, ...others].find((candidate) => this.#isSingleValued(candidate));
    this.#bind(
      variable,
      (single ? [single] : [atom, ...others]).map((each) => this.#proposer(each, variable)),
    );
  }

  /** Picks the next variable: preferably one that cannot fan out or that several atoms narrow. Lone ones come last. */
  #best(names: readonly string[]): string {
    const score = (name: string): number => {
      const joined = this.#atomsOn(name).filter((atom) => this.#isJoined(atom));
      const mentions = this.#open.filter((literal) => variablesOf(literal).includes(name)).length;
      if (mentions === 1) return joined.some((atom) => this.#isSingleValued(atom)) ? 1 : 0;
      const keyed = this.#atomsOn(name).filter((atom) => this.#key(atom).length > 0);
      const forwards = joined.some(
        (atom) => isAttribute(atom.relation) && isBound(atom.terms[0], this.#bound),
      );
      const narrowing = joined.some((atom) => this.#isSingleValued(atom)) ? 1000 : keyed.length;
      return (narrowing * 2 + Number(forwards)) * 1000 + mentions;
    };
    const distinct = [...new Set(names)];
    const scores = distinct.map(score);
    return distinct[scores.indexOf(Math.max(...scores))];
  }

  #smallest(atoms: readonly Atom[]): Atom {
    const counts = atoms.map((atom) => this.#statistics.count(atom) - this.#key(atom).length / 2);
    return atoms[counts.indexOf(Math.min(...counts))];
  }

  /** Looks for a comparison that lets a range scan of an ordered index replace the full scan of `start`. */
  #range(start: Atom): Proposer | undefined {
    for (const atom of this.#atoms().filter((candidate) => this.#key(candidate).length === 0)) {
      for (const [column, term] of atom.terms.entries()) {
        const bounds = isVariable(term) ? this.#bounds(term.name) : {};
        if (!bounds.least && !bounds.most) continue;
        const repeats = this.#isDelta || namesOf(Object.values(bounds)).length > 0;
        const size = this.#statistics.count(atom);
        const pays = isAttribute(atom.relation) && size >= RANGE_FLOOR;
        if (repeats || (pays && this.#statistics.count(start) * RANGE_ADVANTAGE >= size)) {
          return { kind: 'range', atom, column, ...bounds };
        }
      }
    }
    return undefined;
  }

  /** The bounds that comparisons put on a variable. They may be loose, since the comparisons still run afterwards. */
  #bounds(name: string): { least?: Term; most?: Term } {
    const bounds: { least?: Term; most?: Term } = {};
    for (const call of this.#open) {
      if (call.kind !== 'call' || call.negated || call.result || !/^[<>]=?$/.test(call.name)) continue;
      const ascending = call.name.startsWith('<') ? call.terms : call.terms.toReversed();
      const at = ascending.findIndex((term) => isVariable(term) && term.name === name);
      if (at > 0 && isBound(ascending[at - 1], this.#bound)) bounds.least ??= ascending[at - 1];
      if (at >= 0 && ascending[at + 1] && isBound(ascending[at + 1], this.#bound))
        bounds.most ??= ascending[at + 1];
    }
    return bounds;
  }

  #proposer(atom: Atom, name: string): Proposer {
    const key = this.#key(atom);
    const column = atom.terms.findIndex((term) => isVariable(term) && term.name === name);
    return { kind: key.length === atom.terms.length - 1 ? 'rows' : 'values', atom, key, column };
  }

  #bind(variable: string, proposers: readonly Proposer[]): void {
    this.steps.push({ kind: 'extend', variable, proposers });
    this.#bound.add(variable);
  }

  #close(step: Step, literal: Literal): void {
    this.steps.push(step);
    this.#open = this.#open.filter((other) => other !== literal);
    for (const name of variablesOf(literal)) this.#bound.add(name);
  }

  /** The open atoms that can propose values. */
  #atoms(): Atom[] {
    return this.#open.filter((literal): literal is Atom => literal.kind === 'atom' && !literal.negated);
  }

  #atomsOn(name: string): Atom[] {
    return this.#atoms().filter((atom) => variablesOf(atom).includes(name));
  }

  #unbound(literal: Literal): string[] {
    return variablesOf(literal).filter((name) => !this.#bound.has(name));
  }

  #key({ terms }: Atom): number[] {
    return [...terms.keys()].filter((column) => isBound(terms[column], this.#bound));
  }

  #isJoined(atom: Atom): boolean {
    return variablesOf(atom).some((name) => this.#bound.has(name));
  }

  #isSingleValued(atom: Atom): boolean {
    return (
      isAttribute(atom.relation) &&
      isBound(atom.terms[0], this.#bound) &&
      this.#statistics.isSingleValued(atom.relation)
    );
  }
}

function computes(literal: Literal): boolean {
  return literal.kind === 'call' && literal.result !== undefined;
}

export function hasBlank({ terms }: Atom): boolean {
  return terms.some(({ kind }) => kind === 'blank');
}
