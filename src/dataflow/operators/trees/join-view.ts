import { NEW, OLD, type Relation } from '../../../arrangements/index.js';
import { type Atom, isDerived, type Rule, variable } from '../../../language/index.js';
import { isInternal, type ViewPlan } from '../../../planner/index.js';
import type { Embedding, Exact, Lift } from '../../../rings/index.js';
import type { Sink } from '../../join/compile-join.js';
import { exactOf } from '../heads/index.js';
import type { CompiledJoin } from '../../join/compiled-join.js';
import { DeltaQueries } from '../../join/delta-queries.js';
import type { Context } from '../../operator.js';
import type { Magnitudes } from './magnitudes.js';
import type { Version, View } from './view.js';

export interface Child {
  readonly view: View;
  readonly embedding: Embedding;
}

/**
 * Maintains one view from its join. A derivation's payload is the product of its children's payloads and of the values
 * that this view owns. A product is linear in each factor, so the view's change is a sum of delta queries, one per
 * changed factor: first the input relations, joined with the old children, and then each child in turn.
 */
export class JoinView implements Sink {
  readonly wants = 'rows';
  readonly #view: View;
  readonly #context: Context;
  readonly #joins: DeltaQueries;
  /** The view's rule. Its head is the view's key, followed by the variables to lift (multiply into the payload). */
  readonly #rule: Rule;
  readonly #lifts: readonly { readonly lift?: Lift; readonly note?: (value: Exact | undefined) => void }[];
  readonly #children: readonly Child[];
  readonly #childJoins: CompiledJoin[] = [];
  /** For each child, the version of its payloads that the running join reads. */
  readonly #versions: Version[];
  readonly #payload: Exact[] = [];
  readonly #factor: Exact[] = [];

  /** `internals` are the relations of the tree's views, and `children` are in the order of their atoms. */
  constructor(
    { rule, owned }: ViewPlan,
    view: View,
    children: readonly Child[],
    {
      context,
      internals,
      magnitudes,
    }: { context: Context; internals: readonly Relation[]; magnitudes: Magnitudes },
  ) {
    const lifted = owned
      .map((name) => ({ name, lift: view.ring.lift(name), note: magnitudes.recorderFor(name) }))
      .filter(({ lift, note }) => lift ?? note);
    this.#view = view;
    this.#context = context;
    this.#joins = new DeltaQueries(context, internals);
    this.#rule = { head: [...rule.head, ...lifted.map(({ name }) => variable(name))], body: rule.body };
    this.#lifts = lifted;
    this.#children = children;
    this.#versions = children.map(() => 'new');
  }

  evaluate(): void {
    this.#joins.evaluate(this.#rule, this);
  }

  follow(): void {
    this.#joins.followInputs(this.#rule, this);
    for (const atom of childAtoms(this.#rule))
      this.#childJoins.push(this.#joins.compile(this.#rule, this, atom));
  }

  /** Applies the changes of the inputs and of the children, which must already be sealed. */
  step(inputs: readonly Relation[]): void {
    this.#versions.fill('old');
    this.#joins.push(inputs, OLD, OLD);
    for (let i = 0; i < this.#children.length; i++) {
      const { items, length } = this.#children[i].view.changed;
      this.#versions[i] = 'change';
      // Only a row that enters the child can bring new bindings. The others raised their warnings when they came.
      this.#context.warnings.muted = this.#children[i].view.relation.entering.length === 0;
      if (length > 0) this.#childJoins[i].run(items, length, NEW, OLD, NEW, 1);
      this.#versions[i] = 'new';
    }
    this.#context.warnings.muted = false;
  }

  recheck(): void {
    this.#joins.recheck(this.#rule);
  }

  absorb(derivations: Int32Array, length: number, sign: number): void {
    const { dictionary, meter } = this.#context.arrangements;
    const { ring, relation } = this.#view;
    const [lifts, children] = [this.#lifts, this.#children];
    const width = relation.arity + lifts.length + children.length;
    for (let at = 0; at < length; at += Math.max(width, 1)) {
      const payload = ring.one(this.#payload);
      let next = at + relation.arity;
      for (let i = 0; i < lifts.length; i++) {
        const { lift, note } = lifts[i];
        const value = exactOf(derivations[next++], dictionary);
        lift?.(payload, value);
        note?.(value);
      }
      for (let i = 0; i < children.length; i++) {
        const { view, embedding } = children[i];
        ring.multiply(payload, view.read(derivations[next++], this.#versions[i], this.#factor), embedding);
      }
      this.#view.add(derivations, at, payload, sign);
    }
    meter.spend(length / Math.max(width, 1));
  }
}

export function childAtoms({ body }: Rule): Atom[] {
  return body.filter(isDerived).filter(({ relation }) => isInternal(relation));
}
