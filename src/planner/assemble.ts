import { type Atom, isDerived, namesOf, type Rule, stronglyConnected } from '../language/index.js';
import { planAggregate, withThresholds } from './aggregates/aggregates.js';
import { withCountedWitnesses } from './aggregates/existence.js';
import { canonical, printLiteral } from './rules/canonical.js';
import type { Derived } from './rewriting/demand.js';
import type { PlanContext, Traits } from './nodes/plan-context.js';
import { dereference, isRecursive, reference } from './plan.js';
import { withSemijoins } from './aggregates/semijoins.js';

/** Turns the relations of a transformed program into nodes, one for each strongly connected component. */
export class Assembly {
  readonly #derived: ReadonlyMap<string, Derived>;
  readonly #context: PlanContext;
  readonly #references = new Map<string, string>();

  /** Adds the nodes for `root` and for every relation that it depends on. For `isCheck`, see `#checkOf`. */
  constructor(derived: ReadonlyMap<string, Derived>, root: string, context: PlanContext, isCheck = false) {
    this.#derived = derived;
    this.#context = context;
    const cycles = stronglyConnected([root], (name) => this.#callsOf(name).map(({ relation }) => relation));
    const check = isCheck ? this.#checkOf(root, cycles) : [];
    for (const names of cycles) if (!check.includes(names[0])) this.#addCycle(names.sort());
    if (check.length === 0) return;
    check.forEach((name, member) => this.#references.set(name, reference('', member)));
    const members = check.map((name) => ({
      arity: derived.get(name)!.arity,
      priority: 0,
      rules: this.rulesOf(name),
    }));
    const { key } = dereference(context.nodes.addMembers(members, true));
    check.forEach((name, member) => this.#references.set(name, reference(key, member)));
  }

  referenceTo(name: string): string {
    return this.#references.get(name)!;
  }

  /** The name of each relation, by reference. If several names share one relation, the first is used. */
  get names(): Record<string, string> {
    return Object.fromEntries(
      Array.from(this.#references, ([name, relation]) => [relation, name] as const).reverse(),
    );
  }

  /** A relation's rules in canonical form, with the names of derived relations replaced by references. */
  rulesOf(name: string): Rule[] {
    return this.#derived.get(name)!.rules.map(({ head, body }) =>
      canonical({
        head,
        body: body.map((l) => (isDerived(l) ? { ...l, relation: this.referenceTo(l.relation) } : l)),
      }),
    );
  }

  #callsOf(name: string): Atom[] {
    return this.#derived.get(name)!.rules.flatMap(({ body }) => body.filter(isDerived));
  }

  /**
   * A check has at most one row, so it can stop at its first witness. But a recursion in a node of its own would run to
   * its end first. So the root and the relations that it demands share one node, in which demand and answers advance
   * together. This returns them, root first. It returns none if they do not recurse, or if a row could be withdrawn.
   */
  #checkOf(root: string, cycles: readonly (readonly string[])[]): string[] {
    const names = new Set([root]);
    for (const name of names)
      for (const { relation } of this.#callsOf(name))
        if (!this.#derived.get(relation)!.isFull) names.add(relation);
    const onlyGrows = (name: string): boolean =>
      !this.#derived.get(name)!.aggregates &&
      !this.#callsOf(name).some(({ negated, relation }) => negated && names.has(relation));
    const recurses = ([first, ...others]: readonly string[]): boolean =>
      names.has(first) &&
      (others.length > 0 || this.#callsOf(first).some(({ relation }) => relation === first));
    return [...names].every(onlyGrows) && cycles.some(recurses) ? [...names] : [];
  }

  #addCycle(names: readonly string[]): void {
    this.#context.poll();
    names.forEach((name, member) => this.#references.set(name, reference('', member)));
    const members = names.map((name) => ({ ...this.#derived.get(name)!, rules: this.rulesOf(name) }));
    const recursive = members.some(({ rules }) => rules.some(isRecursive));
    const first = (recursive ? undefined : this.#addSpecialised(members[0])) ?? this.#addMembers(members);
    names.forEach((name, member) => {
      const relation = member === 0 ? first : reference(dereference(first).key, member);
      this.#references.set(name, relation);
      this.#context.traits.set(relation, {
        ...this.#context.traits.get(relation),
        ...this.#traitsOf(members[member]),
      });
    });
  }

  /** Plans a non-recursive relation as something better than a general `rules` node, if its form allows that. */
  #addSpecialised({ arity, rows, parameters, aggregates, rules }: Derived): string | undefined {
    if (rows) return this.#context.nodes.add({ kind: 'values', arity, rows, parameters });
    if (rules.length !== 1) return undefined;
    if (aggregates) return planAggregate(rules[0], aggregates, this.#context);
    return copiedBy(rules[0]);
  }

  #addMembers(members: readonly Derived[]): string {
    const context = this.#context;
    const priorities = [...new Set(members.map(({ priority }) => priority))].sort((a, b) => a - b);
    return context.nodes.addMembers(
      members.map(({ arity, aggregates, priority, rules }) => {
        const tested = rules.map((rule) => withThresholds(rule, context));
        const reduced = aggregates
          ? tested
          : tested
              .flatMap((rule) => withCountedWitnesses(rule, context))
              .map((rule) => withSemijoins(rule, context));
        return { arity, aggregates, priority: priorities.indexOf(priority), rules: reduced };
      }),
    );
  }

  #traitsOf({ arity, aggregates, rows, parameters, restricted, few, fillsZeros, rules }: Derived): Traits {
    const traits = restricted || rows ? { restricted: true, few } : {};
    if (parameters?.place === 0) return { ...traits, key: [0] };
    if (aggregates) return { ...traits, key: [...aggregates.keys()].filter((column) => !aggregates[column]) };
    if (!fillsZeros) return traits;
    const filled = rules[0].body.filter(isDerived).find(({ terms }) => terms.length === arity)!;
    const { key, running } = this.#context.traits.get(filled.relation) ?? {};
    return { ...traits, key, running: running && { ...running, fillsZeros: true } };
  }
}

/** The relation that a rule merely copies, if it does. */
function copiedBy({ head, body: [only, ...others] }: Rule): string | undefined {
  if (!only || others.length > 0 || !isDerived(only) || only.negated) return undefined;
  const copies =
    namesOf(head).length === head.length && printLiteral({ ...only, terms: head }) === printLiteral(only);
  return copies ? only.relation : undefined;
}
