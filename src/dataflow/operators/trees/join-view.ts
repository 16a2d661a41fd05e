import { NEW, OLD, type Relation } from '../../../arrangements/index.js';
import { type Atom, isDerived, type Rule, variable } from '../../../language/index.js';
import { isInternal, type ViewPlan } from '../../../planner/index.js';
import type { Embedding, Exact, Lift } from '../../../rings/index.js';
import type { Sink } from '../../join/sink.js';
import { doublesOf, integersOf, RAW, recordWidth } from '../../kernel/combiner.js';
import { NO_CELL } from '../../../protocol/index.js';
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
  readonly summing: NonNullable<Sink['summing']>;
  readonly #view: View;
  readonly #context: Context;
  readonly #joins: DeltaQueries;
  readonly #rule: Rule;
  /** For each component of the payload, the index of the combiner's sum that it takes. */
  readonly #sumOf: readonly number[];
  /** For each value that the join passes, how to multiply it into a payload, and how to record its magnitude. */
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
    this.#rule = rule;
    const { products, productOf } = view.ring.productsOf(lifted.map(({ name }) => name));
    const sums = { group: rule.head.length + children.length, values: lifted.length, products };
    this.summing = { values: lifted.map(({ name }) => variable(name)), sums };
    this.#sumOf = productOf;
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

  absorb(records: Int32Array, length: number, sign: number): void {
    const { sums } = this.summing;
    const [doubles, integers, width] = [doublesOf(records), integersOf(sums), recordWidth(sums)];
    const [payload, sumOf, lifts] = [this.#payload, this.#sumOf, this.#lifts];
    for (let at = 0; at < length; at += width) {
      const first = (at + integers) >> 1;
      if (records[at + integers - 1] === RAW) {
        this.#lift(records, at + sums.group, doubles, first);
        this.#add(records, at, sign);
        continue;
      }
      for (let i = 0; i < lifts.length; i++) lifts[i].note?.(doubles[first + 2 * sums.products.length + i]);
      // Each sum has a high and a low part. The low parts are all zero unless the values have fractions.
      for (let part = first; part <= first + 1; part++) {
        let isZero = true;
        for (let i = 0; i < sumOf.length; i++)
          if ((payload[i] = doubles[part + 2 * sumOf[i]]) !== 0) isZero = false;
        if (!isZero) this.#add(records, at, sign);
      }
    }
  }

  /** Computes the payload of one derivation with exact numbers. */
  #lift(cells: Int32Array, at: number, doubles: Float64Array, first: number): void {
    const payload = this.#view.ring.one(this.#payload);
    this.#lifts.forEach(({ lift, note }, i) => {
      const cell = cells[at + i];
      const value =
        cell === NO_CELL ? doubles[first + i] : exactOf(cell, this.#context.arrangements.dictionary);
      lift?.(payload, value);
      note?.(value);
    });
  }

  /** Multiplies `#payload` by the payloads of a record's child rows, and adds it to the view. */
  #add(records: Int32Array, at: number, sign: number): void {
    const [{ ring, relation }, children] = [this.#view, this.#children];
    for (let i = 0; i < children.length; i++) {
      const { view, embedding } = children[i];
      ring.multiply(
        this.#payload,
        view.read(records[at + relation.arity + i], this.#versions[i], this.#factor),
        embedding,
      );
    }
    this.#view.add(records, at, this.#payload, sign);
  }
}

export function childAtoms({ body }: Rule): Atom[] {
  return body.filter(isDerived).filter(({ relation }) => isInternal(relation));
}
