// Chooses a view tree's variable order, from the top down. A view lists (enumerates) a few variables, its bag. The rest
// of its body then falls into independent parts, and each part is summed separately in a child view, keyed by the
// variables that it shares with the bag. So the costs of the parts add up, where a flat join would multiply them.
//
// A part gets no view, and is listed by its parent, if:
// - the listed variables determine it, so there is nothing to sum;
// - it has no sibling, so no change ever needs its sum;
// - nearly each of its rows would have a key of its own, and there are few to list in place of one sum;
// - the body is cyclic and the view could outgrow the input. The parent's worst-case optimal join takes it.
import {
  type Atom,
  atom,
  type Call,
  isVariable,
  type Literal,
  variable,
  variablesOf,
} from '../../language/index.js';
import { allVariables, isPositive, isSelfContained, partsWithout, removeEars } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';

/** A small cost for each join on the way to the root, so that ties go to the variable in the middle of the body. */
const COST_OF_AN_EDGE = 0.05;
/** An indicator that would keep a larger share of a variable's values is not worth its own cost. */
const MAX_INDICATED_SHARE = 0.5;

/** A subtree of the decomposition: its key variables, the literals that it joins directly, and its child views. */
export interface Branch {
  readonly key: readonly string[];
  readonly listed: readonly Literal[];
  readonly children: readonly Branch[];
}

/** A relation with a superset of a variable's relevant values, and the atom that it takes them from. */
interface Indicator {
  readonly relation: string;
  readonly source: Literal;
}

export function literalsOf({ listed, children }: Branch): Literal[] {
  return [...listed, ...children.flatMap(literalsOf)];
}

export class Decomposer {
  readonly #body: readonly Literal[];
  readonly #context: PlanContext;
  readonly #acyclic: boolean;
  /** The indicator of each variable that has one. Built on first use. */
  #indicators: Map<string, Indicator> | undefined;

  constructor(body: readonly Literal[], context: PlanContext) {
    this.#body = body;
    this.#context = context;
    this.#acyclic = removeEars(body.map(variablesOf)).left.length <= 1;
  }

  branch(key: readonly string[], literals = this.#body): Branch {
    const bag = new Set(key);
    const children: Branch[] = [];
    let open = literals;
    for (;;) {
      this.#context.poll();
      const parts = partsWithout(bag, open);
      if (parts.length === 0) return { key, listed: open, children };
      const joined = open.filter((literal) => !parts.some((part) => part.includes(literal)));
      const siblings = joined.filter((literal) => isPositive(literal) && !this.#context.isSelective(literal));
      const alone = parts.length + children.length + siblings.length === 1;
      for (const part of parts) {
        const boundary = allVariables(part).filter((name) => bag.has(name));
        const determined = this.#context.determined(boundary, part);
        if (determined.size > boundary.length) {
          for (const name of determined) bag.add(name);
        } else if (
          alone ||
          !isSelfContained(part) ||
          !this.#isBounded(boundary, part) ||
          this.#context.isNearlyKeyedBy(boundary, part)
        ) {
          bag.add(this.#centre(part, bag));
        } else {
          children.push(this.branch(boundary, part));
          open = open.filter((literal) => !part.includes(literal));
        }
      }
    }
  }

  /**
   * Returns atoms that restrict a part of the body to the key values that a selective clause elsewhere allows
   * (indicator projections). Without them, a query about one customer would sum the orders of all customers. A branch
   * needs none that it would derive itself, or that one of its children has.
   */
  guards(key: readonly string[], part: readonly Literal[], children: readonly Branch[] = []): Literal[] {
    if (part.some((literal) => this.#context.isSelective(literal))) return [];
    const indicators = (this.#indicators ??= this.#buildIndicators());
    return key.flatMap((name) => {
      const indicator = indicators.get(name);
      const isImplied =
        !indicator || part.includes(indicator.source) || children.some((child) => child.key.includes(name));
      return isImplied ? [] : [atom(indicator.relation, [variable(name)])];
    });
  }

  /**
   * Derives each indicator from another by one semi-join, so none enumerates paths. Of the ways to restrict a variable,
   * it takes the one that leaves the smallest share of its values. Unused indicators are dropped later.
   */
  #buildIndicators(): Map<string, Indicator> {
    const [context, atoms] = [this.#context, this.#body.filter(isPositive)];
    const indicators = new Map<string, Indicator>();
    const candidates: { name: string; share: number; body: Literal[] }[] = [];
    const offer = (source: Atom, tests: Call[], kept: number, from: Atom[] = []): void => {
      for (const name of variablesOf(source).filter((each) => !indicators.has(each)))
        candidates.push({
          name,
          share: context.shareOf(name, source, tests, kept),
          body: [source, ...tests, ...from],
        });
    };
    for (const source of atoms) {
      const tests = context.filterOf(source, this.#body);
      if (tests) offer(source, tests, 1);
    }
    for (
      let next;
      (next = candidates.sort((a, b) => a.share - b.share).shift()) && next.share <= MAX_INDICATED_SHARE;
    ) {
      const { name, share, body } = next;
      if (indicators.has(name)) continue;
      const indicator = context.nodes.addRules({ head: [variable(name)], body });
      indicators.set(name, { relation: indicator, source: body[0] });
      for (const source of atoms)
        if (variablesOf(source).includes(name)) offer(source, [], share, [atom(indicator, [variable(name)])]);
    }
    return indicators;
  }

  #isBounded(boundary: readonly string[], part: readonly Literal[]): boolean {
    const covers = (literal: Literal): boolean => {
      const determined = this.#context.determined(variablesOf(literal), part);
      return boundary.every((name) => determined.has(name));
    };
    return this.#acyclic || part.filter(isPositive).some(covers);
  }

  /** Picks the variable to list next: the one that changes to the part's atoms reach with the least fan-out. */
  #centre(part: readonly Literal[], bag: ReadonlySet<string>): string {
    const atoms = part.filter(isPositive);
    const free = (literals: readonly Literal[]): string[] =>
      allVariables(literals).filter((name) => !bag.has(name));
    const candidates = free(atoms).length > 0 ? free(atoms) : free(part);
    const costs = candidates.map((root) => {
      const distances = new Map([[root, 0]]);
      const unreached = new Set(atoms);
      let cost = 0;
      for (const [name, distance] of distances) {
        for (const next of unreached) {
          if (!variablesOf(next).includes(name)) continue;
          unreached.delete(next);
          cost += distance;
          next.terms.forEach((term, column) => {
            if (!isVariable(term) || bag.has(term.name) || distances.has(term.name)) return;
            distances.set(term.name, distance + COST_OF_AN_EDGE + this.#context.fanOut(next, column));
          });
        }
      }
      return cost + unreached.size;
    });
    return candidates[costs.indexOf(Math.min(...costs))];
  }
}
