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
import { joinCost, staysSingleValued, testsOn } from '../rules/estimates.js';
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
  /** Binds an atom's remaining variables to each of its matching rows. */
  | { readonly kind: 'list'; readonly atom: Atom; readonly key: readonly number[] }
  /** Binds one variable. A `lookup` or `check` follows for each atom on it. */
  | { readonly kind: 'extend'; readonly variable: string; readonly proposers: readonly Proposer[] }
  /** Finds the rows of a partly bound atom, and rejects the binding if there are none. */
  | { readonly kind: 'lookup'; readonly atom: Atom; readonly key: readonly number[] }
  | { readonly kind: 'check'; readonly atom: Atom }
  | { readonly kind: 'call'; readonly call: Call };

/** A first evaluation scans an attribute with fewer facts than this, instead of building an ordered index. */
const RANGE_FLOOR = 1024;
/**
 * A first evaluation builds an ordered index only if the range is this many times smaller than its attribute, and no
 * other atom to start from is that small.
 */
const RANGE_ADVANTAGE = 16;
/** A scan of a column reads memory in order, and visits this many rows in the time of one probe. */
const SCAN_ADVANTAGE = 8;
/** In a body with more atoms than this, a join starts from the smallest atom, without estimating other starts. */
const MAX_COSTED_ATOMS = 32;

/** Plans the delta query for changes to `source`. Without a source, plans the first evaluation of the whole rule. */
export function planJoin(rule: Rule, statistics: Statistics, source?: Atom): Step[] {
  return new JoinOrder(rule, statistics, source).steps;
}

/** A literal that the steps so far have not fully evaluated. */
interface Open<T extends Literal = Literal> {
  readonly literal: T;
  readonly position: number;
  unbound: readonly string[];
  /** Whether any of its variables is bound. */
  isJoined: boolean;
  /** The length of the key with which it was last looked up. */
  lookedUp: number;
}

/** Each step updates only the literals on the variables that it binds, so that wide bodies are planned quickly. */
class JoinOrder {
  readonly steps: Step[] = [];
  readonly #statistics: Statistics;
  readonly #isDelta: boolean;
  readonly #bound = new Set<string>();
  readonly #open = new Set<Open>();
  /** The open literals that are calls, and those that have gained a bound variable since the last `#filter`. */
  readonly #calls = new Set<Open<Call>>();
  readonly #changed = new Set<Open>();
  /** Single-valued atoms whose lookup waits until their value is needed, since a test may reject the binding first. */
  readonly #postponed = new Set<Open<Atom>>();
  /** For each unbound variable, the literals on it, and its score if that is up to date. */
  readonly #variables = new Map<string, { readonly literals: Open[]; score?: number }>();

  constructor({ body }: Rule, statistics: Statistics, source: Atom | undefined) {
    this.#statistics = statistics;
    this.#isDelta = source !== undefined;
    body.forEach((literal, position) => {
      if (literal === source) return;
      const open = { literal, position, unbound: variablesOf(literal), isJoined: false, lookedUp: 0 };
      this.#open.add(open);
      this.#changed.add(open);
      if (literal.kind === 'call') this.#calls.add(open as Open<Call>);
      for (const name of open.unbound) {
        if (!this.#variables.has(name)) this.#variables.set(name, { literals: [] });
        this.#variables.get(name)!.literals.push(open);
      }
    });
    if (source) this.#add({ kind: 'source', atom: source }, variablesOf(source));
    for (this.#filter(); this.#open.size > 0; this.#filter()) {
      // A result that only the head needs is computed last, so that only rows of the join can raise warnings.
      const calls = [...this.#calls].filter(({ literal }) => hasInputs(literal, this.#bound));
      const call =
        calls.length > 0 && this.#atoms().length > 0
          ? calls.find(({ literal }) => this.#constrains(literal))
          : calls[0];
      if (call) this.#close({ kind: 'call', call: call.literal }, call);
      else this.#extend();
    }
  }

  /** Adds every step that binds no variable, and so can only prune the search. */
  #filter(): void {
    const changed = [...this.#changed]
      .filter((open) => this.#open.has(open))
      .sort((a, b) => a.position - b.position);
    const [atoms, settled] = [
      changed.filter(canPropose),
      changed.filter(({ unbound }) => unbound.length === 0),
    ];
    this.#changed.clear();
    for (const open of settled.filter(canPropose)) this.#close({ kind: 'check', atom: open.literal }, open);
    for (const open of atoms.filter(({ unbound }) => unbound.length > 0)) {
      if (this.#isSingleValued(open.literal)) this.#postponed.add(open);
      else this.#lookUp(open);
    }
    const tests = settled.filter((open) => !canPropose(open));
    for (const open of tests.sort((a, b) => Number(computes(a.literal)) - Number(computes(b.literal)))) {
      const { literal } = open;
      this.#close(
        literal.kind === 'atom' ? { kind: 'check', atom: literal } : { kind: 'call', call: literal },
        open,
      );
    }
  }

  #lookUp(open: Open<Atom>): void {
    const key = this.#key(open.literal);
    if (key.length > open.lookedUp) this.steps.push({ kind: 'lookup', atom: open.literal, key });
    open.lookedUp = key.length;
    this.#postponed.delete(open);
  }

  /** Looks up the single-valued atom that binds the next variable, or all of them before a step that may fan out. */
  #lookUpBefore(single: Open<Atom> | undefined): void {
    for (const open of single ? [single] : [...this.#postponed]) if (this.#open.has(open)) this.#lookUp(open);
  }

  /** Whether a call's result is used, directly or through other calls, by a literal that can reject a binding. */
  #constrains(call: Call): boolean {
    const results = new Set(variablesOf(call).filter((name) => !this.#bound.has(name)));
    const passed = new Set<Literal>([call]);
    for (const result of results) {
      for (const { literal: other } of this.#variables.get(result)!.literals) {
        if (passed.has(other)) continue;
        const next = other.kind === 'call' && isVariable(other.result) ? other.result.name : undefined;
        if (next === undefined || results.has(next) || this.#bound.has(next)) return true;
        results.add(next);
        passed.add(other);
      }
    }
    return false;
  }

  #extend(): void {
    let variable = this.#best(this.#open, true);
    if (variable === undefined) {
      this.#lookUpBefore(undefined);
      const start = this.#start();
      const range = this.#range(start.literal);
      if (range) return this.#propose(namesOf([range.atom.terms[range.column]])[0], [range]);
      // The variables of a demand are bound together. Otherwise the join could fan out before it has read them all.
      // A column's entity and value are also bound together, so that the column is read in storage order.
      const { literal: atom } = start;
      if ((this.#isColumnScan(atom) || !isAttribute(atom.relation)) && !hasBlank(atom))
        return this.#close({ kind: 'list', atom, key: this.#key(atom) }, start);
      variable = this.#best([start], false)!;
    }
    const [name, proposers] = [variable, this.#atomsOn(variable)];
    const [{ literal: atom, unbound }] = proposers;
    const single = proposers.find(({ literal }) => this.#isSingleValued(literal));
    this.#lookUpBefore(single);
    const isAlone = unbound.every((each) => this.#atomsOn(each).length === 1);
    if (isAlone && !hasBlank(atom))
      return this.#close({ kind: 'list', atom, key: this.#key(atom) }, proposers[0]);
    this.#propose(
      name,
      (single ? [single] : proposers).map(({ literal }) => this.#proposer(literal, name)),
    );
  }

  /** The variable with the highest score among those of some atoms. */
  #best(candidates: Iterable<Open>, mustBeJoined: boolean): string | undefined {
    let best: string | undefined;
    let highest = -1;
    for (const open of candidates) {
      if ((mustBeJoined && !open.isJoined) || !canPropose(open)) continue;
      for (const name of open.unbound) {
        const score = (this.#variables.get(name)!.score ??= this.#score(name));
        if (score > highest) [best, highest] = [name, score];
      }
    }
    return best;
  }

  /**
   * A variable scores high if it cannot fan out, or if several atoms narrow it. Lone variables come last. Of those that
   * cannot fan out, a first evaluation prefers the one whose tests reject the most bindings.
   */
  #score(name: string): number {
    const atoms = this.#atomsOn(name);
    const joined = atoms.filter(({ isJoined }) => isJoined).map(({ literal }) => literal);
    const isSingle = joined.some((atom) => this.#isSingleValued(atom));
    const mentions = this.#variables.get(name)!.literals.length;
    if (mentions === 1) return Number(isSingle);
    const forwards = joined.some((atom) => isAttribute(atom.relation) && isBound(atom.terms[0], this.#bound));
    const narrowing = isSingle ? 1000 : atoms.filter(({ literal }) => this.#key(literal).length > 0).length;
    const rejected =
      isSingle && !this.#isDelta ? 1 - Math.min(...joined.map((atom) => this.#shareOf(atom))) : 0;
    return (
      (narrowing * 2 + Number(forwards)) * 1000 +
      Math.round(10 * rejected) * 50 +
      (isSingle ? 10 * atoms.length : 0) +
      mentions
    );
  }

  /** The atom to scan: the smallest, unless starting from another restricted one is estimated to cost less. */
  #start(): Open<Atom> {
    const [atoms, statistics] = [this.#atoms(), this.#statistics];
    const smallest = cheapest(
      atoms,
      ({ literal }) => statistics.count(literal) - this.#key(literal).length / 2,
    );
    if (atoms.length > MAX_COSTED_ATOMS) return smallest;
    const body = Array.from(this.#open, ({ literal }) => literal);
    const isFiltered = ({ literal, unbound }: Open<Atom>): boolean =>
      !isScan(literal) ||
      testsOn(literal, body).length > 0 ||
      (this.#isColumnScan(literal) &&
        unbound.some((name) => this.#atomsOn(name).some((each) => each.unbound.length === 1)));
    const others = atoms.filter((open) => open !== smallest && isFiltered(open));
    if (others.length === 0) return smallest;
    return cheapest([smallest, ...others], ({ literal }) => {
      const scanned = this.#isColumnScan(literal)
        ? statistics.count(literal) * (1 + this.#shareOf(literal))
        : 0;
      return (joinCost(body, [], statistics, literal) ?? Infinity) - scanned * (1 - 1 / SCAN_ADVANTAGE);
    });
  }

  #isColumnScan(atom: Atom): boolean {
    return this.#key(atom).length === 0 && this.#hasSingleValues(atom.relation);
  }

  /** Looks for a comparison that lets a range scan of an ordered index replace the full scan of `start`. */
  #range(start: Atom): Proposer | undefined {
    for (const { literal: atom } of this.#atoms()) {
      if (this.#key(atom).length > 0) continue;
      for (const [column, term] of atom.terms.entries()) {
        const bounds = isVariable(term) ? this.#bounds(term.name) : {};
        if (!bounds.least && !bounds.most) continue;
        const repeats = this.#isDelta || namesOf(Object.values(bounds)).length > 0;
        const size = this.#statistics.count(atom);
        const pays = (): boolean =>
          isAttribute(atom.relation) &&
          size >= RANGE_FLOOR &&
          size * this.#shareOf(atom) < Math.min(size / RANGE_ADVANTAGE, this.#statistics.count(start)) &&
          this.#statistics.count(start) * RANGE_ADVANTAGE >= size;
        if (repeats || pays()) {
          return { kind: 'range', atom, column, ...bounds };
        }
      }
    }
    return undefined;
  }

  /** The share of an atom's rows that pass the tests on its variables. */
  #shareOf(atom: Atom): number {
    const calls = Array.from(this.#calls, ({ literal }) => literal);
    return this.#statistics.selectivity(atom, testsOn(atom, calls));
  }

  /** The bounds that comparisons put on a variable. They may be loose, since the comparisons still run afterwards. */
  #bounds(name: string): { least?: Term; most?: Term } {
    const bounds: { least?: Term; most?: Term } = {};
    for (const { literal: call } of this.#calls) {
      if (call.negated || call.result || !/^[<>]=?$/.test(call.name)) continue;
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

  #propose(variable: string, proposers: readonly Proposer[]): void {
    this.#add({ kind: 'extend', variable, proposers }, [variable]);
  }

  #close(step: Step, open: Open): void {
    this.#open.delete(open);
    this.#calls.delete(open as Open<Call>);
    this.#add(step, open.unbound);
  }

  #add(step: Step, binds: readonly string[]): void {
    this.steps.push(step);
    for (const name of binds) {
      this.#bound.add(name);
      for (const open of this.#variables.get(name)?.literals ?? []) {
        open.unbound = open.unbound.filter((other) => other !== name);
        open.isJoined = true;
        this.#changed.add(open);
        for (const other of open.unbound) this.#variables.get(other)!.score = undefined;
      }
    }
  }

  #atoms(): Open<Atom>[] {
    return [...this.#open].filter(canPropose);
  }

  #atomsOn(name: string): Open<Atom>[] {
    return this.#variables.get(name)!.literals.filter(canPropose);
  }

  #key({ terms }: Atom): number[] {
    return [...terms.keys()].filter((column) => isBound(terms[column], this.#bound));
  }

  #isSingleValued(atom: Atom): boolean {
    return (
      isAttribute(atom.relation) &&
      isBound(atom.terms[0], this.#bound) &&
      this.#hasSingleValues(atom.relation)
    );
  }

  /** A delta query must stay fast whatever facts come later, so it goes by declarations alone. */
  #hasSingleValues(relation: string): boolean {
    return this.#isDelta
      ? this.#statistics.isSingleValued(relation)
      : staysSingleValued(relation, this.#statistics);
  }
}

/** Whether an atom lists a whole attribute. */
function isScan({ relation, terms }: Atom): boolean {
  return isAttribute(relation) && terms.every(({ kind }) => kind !== 'constant');
}

function canPropose(open: Open): open is Open<Atom> {
  return open.literal.kind === 'atom' && !open.literal.negated;
}

/** The first of the items that cost least. */
function cheapest<T>(items: readonly T[], costOf: (item: T) => number): T {
  const costs = items.map(costOf);
  return items[costs.indexOf(Math.min(...costs))];
}

function computes(literal: Literal): boolean {
  return literal.kind === 'call' && literal.result !== undefined;
}

export function hasBlank({ terms }: Atom): boolean {
  return terms.some(({ kind }) => kind === 'blank');
}
