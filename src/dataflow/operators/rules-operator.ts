import { type Attribute, OLD, type Relation } from '../../arrangements/index.js';
import { constant, isDerived, namesOf, type Rule } from '../../language/index.js';
import {
  dereference,
  hasFirstPass,
  isInternal,
  type Member,
  substitute,
  templateAtom,
} from '../../planner/index.js';
import { exhausted, keyword } from '../../protocol/index.js';
import { crossProductSize } from '../join/cross-product.js';
import { Fixpoint } from './fixpoint.js';
import { GrowingHead, type Head, headFor } from './heads/index.js';
import { DeltaQueries } from '../join/delta-queries.js';
import type { Changes, Context, Operator } from '../operator.js';

interface HeadedRule {
  readonly rule: Rule;
  readonly head: Head;
  /** Whether the first evaluation has to run the rule. */
  readonly hasFirstPass: boolean;
}

/** Maintains rules, recursive or not. Delta queries feed derivations to heads, and run semi-naively to a fixpoint. */
export class RulesOperator implements Operator {
  readonly outputs: readonly Relation[];
  readonly #context: Context;
  readonly #heads: readonly Head[];
  readonly #fixpoint: Fixpoint;
  /** In a check, the head whose first row ends the evaluation. */
  readonly #goal: Head | undefined;
  readonly #rules: HeadedRule[] = [];
  /** Rules that stand for one rule per attribute. `#attributes` has those that they are instantiated for so far. */
  readonly #templates: HeadedRule[] = [];
  readonly #attributes = new Set<Attribute>();
  readonly #joins: DeltaQueries;

  constructor(members: readonly Member[], context: Context, isCheck = false) {
    const literals = members.flatMap(({ rules }) => rules.flatMap(({ body }) => body));
    const recursive = literals.some((literal) => isDerived(literal) && isInternal(literal.relation));
    const invents =
      members.some(({ aggregates }) => aggregates) ||
      literals.some((literal) => literal.kind === 'call' && literal.result);
    // Rows can leave only if the inputs change, or if the node aggregates or negates its own relations.
    const onlyGrows =
      context.mode !== 'live' &&
      members.every(({ aggregates }) => !aggregates) &&
      !literals.some((literal) => literal.negated && isDerived(literal) && isInternal(literal.relation));
    this.#context = context;
    this.#heads = members.map((member) =>
      onlyGrows ? new GrowingHead(context, member.arity, recursive) : headFor(member, recursive, context),
    );
    this.outputs = this.#heads.map(({ relation }) => relation);
    this.#goal = isCheck ? this.#heads[0] : undefined;
    this.#joins = new DeltaQueries(context, this.outputs, onlyGrows);
    // An aggregate comes after the sets of its own priority, since they hold its demand.
    const levels: Head[][] = [];
    members.forEach(({ priority, aggregates, rules }, i) => {
      const head = this.#heads[i];
      (levels[2 * priority + (aggregates ? 1 : 0)] ??= []).push(head);
      for (const rule of rules)
        (templateAtom(rule) ? this.#templates : this.#rules).push({
          rule,
          head,
          hasFirstPass: hasFirstPass(rule),
        });
    });
    this.#fixpoint = new Fixpoint(
      levels.filter(Boolean),
      (changed, earlier) => this.#joins.push(changed, earlier),
      context.arrangements.meter,
      recursive && invents ? context.limits.inventedRows : Infinity,
    );
    context.scope.keep(this.#fixpoint);
  }

  prepare(): void {
    if (this.#templates.length > 0) {
      this.#context.readEveryAttribute();
      // Register the templates' other inputs now: they may change in the transaction that adds the first attribute.
      for (const { rule } of this.#templates)
        for (const { relation } of rule.body.filter(isDerived))
          if (!isInternal(relation)) this.#context.read(relation);
      this.#instantiate(this.#context.arrangements.attributes());
    }
    for (const headed of this.#rules) this.#followRecursion(headed);
  }

  evaluate(): void {
    // A prepared read may find attributes that its last evaluation did not have.
    if (this.#templates.length > 0)
      for (const headed of this.#instantiate(this.#context.arrangements.attributes()))
        this.#followRecursion(headed);
    for (const headed of this.#rules) {
      if (!headed.hasFirstPass) continue;
      if (this.#context.mode !== 'prepared') this.#checkSize(headed);
      this.#joins.evaluate(headed.rule, headed.head);
    }
    this.#fixpoint.run(this.#goal);
  }

  follow(): void {
    for (const headed of this.#rules) this.#joins.followInputs(headed.rule, headed.head);
  }

  step({ relations, attributes }: Changes): void {
    let changed = relations;
    if (this.#templates.length > 0) {
      // A new attribute was empty until now, so its rules' delta queries find all that they derive.
      for (const headed of this.#instantiate(attributes)) {
        this.#followRecursion(headed);
        this.#joins.followInputs(headed.rule, headed.head);
      }
      changed = [...new Set([...relations, ...attributes.map(({ facts }) => facts)])];
    }
    this.#joins.push(changed, OLD);
    this.#fixpoint.run();
  }

  recheck(): void {
    for (const { rule } of this.#rules) this.#joins.recheck(rule);
  }

  #checkSize({ rule, head }: HeadedRule): void {
    const { limit } = head.relation;
    const rows =
      head.isSet && crossProductSize(rule, this.#context.arrangements, (name) => this.#context.read(name));
    if (rows && rows > limit.rows)
      throw exhausted(`${limit.message}: clauses that share no variable give every combination`);
  }

  #followRecursion({ rule, head }: HeadedRule): void {
    for (const atom of rule.body.filter(isDerived)) {
      if (isInternal(atom.relation))
        this.#joins.follow(rule, head, atom, this.#heads[dereference(atom.relation).member]);
    }
  }

  /** Instantiates the templates for those attributes that are new, and returns the rules that this adds. */
  #instantiate(attributes: Iterable<Attribute>): HeadedRule[] {
    const first = this.#rules.length;
    for (const attribute of attributes) {
      if (this.#attributes.has(attribute)) continue;
      this.#attributes.add(attribute);
      for (const template of this.#templates)
        this.#rules.push({ ...template, rule: forAttribute(template.rule, attribute.name) });
    }
    return this.#rules.slice(first);
  }
}

function forAttribute(template: Rule, name: string): Rule {
  const each = templateAtom(template)!;
  const [entity, attribute, value] = each.terms;
  const body = template.body.map((l) =>
    l === each ? { ...each, relation: name, terms: [entity, value] } : l,
  );
  return substitute({ head: template.head, body }, namesOf([attribute])[0], constant(keyword(name)));
}
