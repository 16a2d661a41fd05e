import { describe, invalid, plural, suggestion } from '../../protocol/index.js';
import { Program } from './checked-program.js';
import { Lowering } from '../lowering/lower.js';
import { type Aggregates, isExtremum, type Predicate } from '../program.js';
import { faultAt } from '../text/source.js';
import { callsOf, displayName } from './strata.js';
import { aggregateOf, headOf, type RuleSyntax } from '../syntax/syntax.js';

/** All the rules of one name. */
export interface Definition {
  readonly name: string;
  /** The canonical text, which is the same for rules that differ only in layout, comments or order. */
  readonly text: string;
  /** The whole text that the rules were parsed from. */
  readonly source: string;
  /** The rule's own predicate, then those that its nested clauses became. */
  readonly predicates: readonly Predicate[];
}

/**
 * Groups rules by name and lowers them. A query passes `resolve` to rename its own rules, so that their predicates
 * cannot clash with registered rules of the same name.
 */
export function define(rules: readonly RuleSyntax[], resolve = (name: string): string => name): Definition[] {
  const byName = new Map<string, Map<string, RuleSyntax>>();
  for (const rule of rules) {
    byName.set(rule.name, (byName.get(rule.name) ?? new Map<string, RuleSyntax>()).set(rule.text, rule));
  }
  return Array.from(byName, ([name, byText]) => {
    const bodies = [...byText.values()];
    const lowering = new Lowering(resolve(name), resolve);
    const predicate: Predicate = {
      name: resolve(name),
      origin: 'rule',
      arity: bodies[0].head.length,
      aggregates: aggregatesOf(bodies),
      rules: bodies.map(({ head, clauses, text }) => ({ ...lowering.rule(headOf(head), clauses), text })),
    };
    return {
      name,
      text: [...byText.keys()].sort().join('\n'),
      source: bodies[0].at.text,
      predicates: [predicate, ...lowering.predicates],
    };
  });
}

/** All heads of a rule must have the same aggregates, except that a `min` or `max` rule may also have plain heads. */
function aggregatesOf(bodies: readonly RuleSyntax[]): Aggregates | undefined {
  const shapes = bodies.map(({ head }) => head.map(aggregateOf));
  const aggregates = shapes.find((shape) => shape.some(Boolean));
  bodies.forEach(({ name, head, at }, i) => {
    if (head.length !== shapes[0].length) {
      throw faultAt(
        at,
        `wrong arity: ${name} has ${plural(head.length, 'argument')} here, but ${shapes[0].length} before`,
      );
    }
    if (!aggregates || (isExtremum(aggregates) && !shapes[i].some(Boolean))) return;
    if (JSON.stringify(shapes[i]) !== JSON.stringify(aggregates)) {
      throw faultAt(at, `every head of ${name} must have the same aggregates in the same places`);
    }
  });
  return aggregates;
}

/** The registered rules of a database. A rule set is immutable, so a change can be checked before it takes effect. */
export class RuleSet {
  readonly predicates: ReadonlyMap<string, Predicate>;
  readonly #definitions: ReadonlyMap<string, Definition>;

  constructor(definitions: Iterable<Definition> = []) {
    this.#definitions = new Map(Array.from(definitions, (definition) => [definition.name, definition]));
    const predicates = [...this.#definitions.values()].flatMap((definition) => definition.predicates);
    this.predicates = new Map(predicates.map((predicate) => [predicate.name, predicate]));
  }

  get names(): string[] {
    return [...this.#definitions.keys()];
  }

  definition(name: string): Definition | undefined {
    return this.#definitions.get(name);
  }

  /** The given definitions that are new to the set, or whose text differs from the registered one. */
  novel(definitions: readonly Definition[]): Definition[] {
    return definitions.filter(({ name, text }) => this.#definitions.get(name)?.text !== text);
  }

  with(definitions: readonly Definition[]): RuleSet {
    return new RuleSet([...this.#definitions.values(), ...this.novel(definitions)]);
  }

  without(names: readonly string[]): RuleSet {
    const dropped = new Set(names);
    return new RuleSet([...this.#definitions.values()].filter(({ name }) => !dropped.has(name)));
  }

  /** Throws if the definitions conflict with registered rules, or `with` would give an invalid rule set. */
  checkRegister(definitions: readonly Definition[], replace: boolean): void {
    const novel = this.novel(definitions);
    const taken = novel.find(({ name }) => this.#definitions.has(name));
    if (taken && !replace) {
      const message = `the rule ${taken.name} is already registered with other text; set replace (--replace) to change it`;
      throw invalid(message, { reason: 'RULE_EXISTS' });
    }
    const { predicates } = this.with(novel);
    const roots = novel.map((definition) => definition.predicates[0]);
    new Program(taken ? [...roots, ...predicates.values()] : roots, predicates).checkRules();
  }

  /** Throws if one of the rules is unknown, or is called by a rule that would remain. */
  checkDrop(names: readonly string[]): void {
    const unknown = names.find((name) => !this.#definitions.has(name));
    if (unknown !== undefined) {
      throw invalid(`unknown rule ${describe(unknown)}${suggestion(unknown, this.#definitions.keys())}`, {
        reason: names.some((name) => this.#definitions.has(name)) ? undefined : 'UNKNOWN_RULE',
      });
    }
    const { predicates } = this.without(names);
    for (const caller of predicates.values()) {
      const orphan = callsOf(caller).find(
        ({ relation }) => this.predicates.has(relation) && !predicates.has(relation),
      );
      if (!orphan) continue;
      throw invalid(
        `the rule ${orphan.relation} is used by the rule ${displayName(caller.name)}; drop both together`,
      );
    }
  }
}
