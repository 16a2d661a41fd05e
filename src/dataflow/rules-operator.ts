// A rule has one delta query for each atom of its body. A change is pushed in two halves:
//
//   losses   the source's lost rows, joined with what is kept (atoms before it) and what was (atoms after it)
//   gains    the source's new rows, joined with what is (atoms before it) and what is kept (atoms after it)
//
// So each lost derivation is found once, by its first lost row, and each new one once, by its last new row,
// however many atoms change together. No derivation is visited that neither was nor is.
import { type Attribute, type Delta, type Lease, NEW, OLD, type Relation } from '../arrangements/index.js';
import { type Atom, constant, EACH_ATTRIBUTE, isDerived, namesOf, type Rule } from '../language/index.js';
import { dereference, isInternal, type Member, planJoin, substitute } from '../planner/index.js';
import { keyword } from '../protocol/index.js';
import { compileJoin, deltaOf, type Join } from './compile-join.js';
import { Fixpoint } from './fixpoint.js';
import { type Head, headFor, type Sink } from './heads/index.js';
import type { Changes, Context, Operator } from './operator.js';
import { statisticsOf } from './statistics.js';

interface HeadedRule {
  readonly rule: Rule;
  readonly head: Head;
}

interface DeltaQuery {
  readonly delta: Delta;
  readonly negated: boolean;
  readonly join: Join;
}

const ONE_ROW = new Int32Array(1);
const DISCARD: Sink = { absorb() {} };

export class RulesOperator implements Operator {
  readonly outputs: readonly Relation[];
  readonly #context: Context;
  readonly #heads: readonly Head[];
  readonly #fixpoint: Fixpoint;
  readonly #rules: HeadedRule[] = [];
  /** Rules that stand for one rule for each attribute, and the attributes that they have been given so far. */
  readonly #templates: HeadedRule[] = [];
  readonly #attributes = new Set<Attribute>();
  /** By the input relation or the head whose changes they push. */
  readonly #queries = new Map<Delta, DeltaQuery[]>();

  constructor(members: readonly Member[], context: Context) {
    const literals = members.flatMap(({ rules }) => rules.flatMap(({ body }) => body));
    const recursive = literals.some((literal) => isDerived(literal) && isInternal(literal.relation));
    const invents =
      members.some(({ aggregates }) => aggregates) ||
      literals.some((literal) => literal.kind === 'call' && literal.result);
    this.#context = context;
    this.#heads = members.map((member) => headFor(member, recursive, context));
    this.outputs = this.#heads.map(({ relation }) => relation);
    // An aggregate comes after the sets of its own priority, since they hold its demand.
    const levels: Head[][] = [];
    members.forEach(({ priority, aggregates, rules }, i) => {
      const head = this.#heads[i];
      (levels[2 * priority + (aggregates ? 1 : 0)] ??= []).push(head);
      for (const rule of rules) (templateAtom(rule) ? this.#templates : this.#rules).push({ rule, head });
    });
    this.#fixpoint = new Fixpoint(
      levels.filter(Boolean),
      (changed, earlier) => this.#push(changed, earlier),
      context.arrangements.meter,
      recursive && invents ? context.limits.inventedRows : Infinity,
    );
  }

  evaluate(): void {
    if (this.#templates.length > 0) {
      this.#context.readEveryAttribute();
      this.#instantiate(this.#context.arrangements.attributes());
    }
    for (const headed of this.#rules) this.#addQueries(headed, true);
    const hasRecursiveAtom = ({ body }: Rule): boolean =>
      body.some((literal) => isDerived(literal) && isInternal(literal.relation) && !literal.negated);
    for (const { rule, head } of this.#rules) if (!hasRecursiveAtom(rule)) this.#joinOnce(rule, head);
    this.#fixpoint.run();
  }

  follow(): void {
    for (const headed of this.#rules) this.#addQueries(headed, false);
  }

  step({ relations, attributes }: Changes): void {
    let changed = relations;
    if (this.#templates.length > 0) {
      // A new attribute was empty until now, so its rules' delta queries find all that they derive.
      for (const headed of this.#instantiate(attributes)) {
        this.#addQueries(headed, true);
        this.#addQueries(headed, false);
      }
      changed = [...new Set([...relations, ...attributes.map(({ facts }) => facts)])];
    }
    this.#push(changed, OLD);
    this.#fixpoint.run();
  }

  recheck(): void {
    for (const { rule } of this.#rules) {
      if (rule.body.some(({ kind }) => kind === 'call')) this.#joinOnce(rule, DISCARD);
    }
  }

  #push(changed: readonly Delta[], earlier: number): void {
    const { warnings } = this.#context;
    const kept = earlier | NEW;
    for (let sign = -1; sign <= 1; sign += 2) {
      warnings.muted = sign < 0;
      for (const source of changed) {
        for (const { delta, negated, join } of this.#queries.get(source) ?? []) {
          const { items, length } = sign < 0 === negated ? delta.entering : delta.leaving;
          if (length > 0) join(items, length, sign < 0 ? kept : NEW, sign < 0 ? earlier : kept, sign);
        }
      }
    }
  }

  /** The delta queries of a rule's recursive atoms, or of its other atoms. */
  #addQueries({ rule, head }: HeadedRule, internal: boolean): void {
    const { lease } = this.#context;
    for (const atom of rule.body) {
      if (atom.kind !== 'atom' || isInternal(atom.relation) !== internal) continue;
      const relation = this.#relationOf(atom);
      const source = internal ? this.#heads[dereference(atom.relation).member] : relation;
      const delta = internal ? source : deltaOf(atom, relation, lease);
      const queries = this.#queries.get(source) ?? [];
      queries.push({ delta, negated: atom.negated, join: this.#compile(rule, head, lease, atom) });
      this.#queries.set(source, queries);
    }
  }

  /** Evaluates a rule in one pass, with indexes that it holds only for as long as that takes. */
  #joinOnce(rule: Rule, sink: Sink): void {
    const lease = this.#context.arrangements.lease();
    try {
      this.#compile(rule, sink, lease)(ONE_ROW, 1, NEW, NEW, 1);
    } finally {
      lease.release();
    }
  }

  #compile(rule: Rule, sink: Sink, lease: Lease, source?: Atom): Join {
    const context = this.#context;
    const relationOf = (atom: Atom): Relation => this.#relationOf(atom);
    const steps = planJoin(rule, statisticsOf(context.arrangements, relationOf), source);
    return compileJoin(rule, steps, { context, lease, relationOf, sink });
  }

  #relationOf({ relation }: Atom): Relation {
    return isInternal(relation) ? this.outputs[dereference(relation).member] : this.#context.read(relation);
  }

  /** Adds and returns the templates' rules for those of the attributes that are new. */
  #instantiate(attributes: Iterable<Attribute>): HeadedRule[] {
    const first = this.#rules.length;
    for (const attribute of attributes) {
      if (this.#attributes.has(attribute)) continue;
      this.#attributes.add(attribute);
      for (const { rule, head } of this.#templates)
        this.#rules.push({ rule: forAttribute(rule, attribute.name), head });
    }
    return this.#rules.slice(first);
  }
}

function templateAtom({ body }: Rule): Atom | undefined {
  return body.find(
    (literal): literal is Atom => literal.kind === 'atom' && literal.relation === EACH_ATTRIBUTE,
  );
}

function forAttribute(template: Rule, name: string): Rule {
  const each = templateAtom(template)!;
  const [entity, attribute, value] = each.terms;
  const body = template.body.map((l) =>
    l === each ? { ...each, relation: name, terms: [entity, value] } : l,
  );
  return substitute({ head: template.head, body }, namesOf([attribute])[0], constant(keyword(name)));
}
