// An aggregate over a join, as a tree of views with ring payloads (F-IVM). Each view sums out some variables before it
// is joined with its siblings, and a change travels from its leaf to the root. The full join is never enumerated.
import { type Attribute, ENTITY, type Relation } from '../../../arrangements/index.js';
import { dereference, polynomialsOf, type Tree } from '../../../planner/index.js';
import { Ring, Statistic } from '../../../rings/index.js';
import { type Context, StalePlan } from '../../operator.js';
import { Chain } from './chain.js';
import { type Child, childAtoms, JoinView } from './join-view.js';
import { Magnitudes } from './magnitudes.js';
import { View } from './view.js';

/** Once a single-valued attribute gains a second value, a step that needs more work than this forces a new plan. */
const [WORK_PER_FACT, FIXED_WORK] = [16, 10_000];

export class ViewTree {
  readonly root: View;
  readonly statistics: readonly Statistic[];
  readonly #context: Context;
  readonly #views: View[] = [];
  readonly #joins: readonly JoinView[];
  readonly #chain: Chain | undefined;
  readonly #magnitudes: Magnitudes;
  /** The attributes whose single values the plan needs only for its speed, and those that it needs to be correct. */
  readonly #singleValued: readonly Attribute[];
  readonly #assumed: readonly Attribute[];

  /** `fields` is the number of extra fields that the operator needs in each row of the root. */
  constructor(
    { views, chain, statistics, arithmetic, singleValued, assumed }: Tree,
    context: Context,
    fields = 0,
  ) {
    const polynomialOf = polynomialsOf(arithmetic)!;
    const ring = new Ring();
    this.statistics = statistics.map(
      ({ name, inputs }) => new Statistic(name, inputs.map(polynomialOf), ring),
    );
    this.#context = context;
    this.#magnitudes = context.scope.keep(new Magnitudes(arithmetic));
    this.#singleValued = singleValued.map((name) => context.scope.attribute(name));
    this.#assumed = assumed.map((name) => context.scope.attribute(name));
    this.root = new View(context, chain ? 2 : views[views.length - 1].rule.head.length, ring, fields);

    const childrenOf = (place: number): number[] =>
      childAtoms(views[place].rule).map(({ relation }) => dereference(relation).member);
    const ownedFrom = (place: number): string[] => [
      ...views[place].owned,
      ...childrenOf(place).flatMap(ownedFrom),
    ];
    const children: Child[][] = [];
    const adopt = (parent: View, places: readonly number[]): Child[] =>
      places.map((place) => {
        const { ring: own, embedding } = parent.ring.restrict(new Set(ownedFrom(place)));
        const view = (this.#views[place] = new View(context, views[place].rule.head.length, own));
        children[place] = adopt(view, childrenOf(place));
        return { view, embedding };
      });
    if (chain) this.#chain = new Chain(adopt(this.root, chain), this.root, context);
    else
      children[views.length - 1] = adopt(
        (this.#views[views.length - 1] = this.root),
        childrenOf(views.length - 1),
      );
    const shared = {
      context,
      internals: this.#views.map(({ relation }) => relation),
      magnitudes: this.#magnitudes,
    };
    this.#joins = views.map((plan, place) => new JoinView(plan, this.#views[place], children[place], shared));
  }

  /** Computes all views. After this or `step`, the operator reads the root's changes and then calls `commit`. */
  evaluate(): void {
    // Unlike `hasSecondValue`, this misses none in an overlay, where some listed rows are absent.
    if (this.#assumed.some(({ facts }) => !facts.column && facts.listed > facts.byEntity.groups))
      throw secondValue();
    this.#update((join) => join.evaluate());
  }

  follow(): void {
    for (const join of this.#joins) join.follow();
  }

  step(inputs: readonly Relation[]): void {
    if (this.#assumed.some(gainsSecondValue)) throw secondValue();
    // The plan stays correct if an entity has several values, but may be slow, so the step then gets a budget.
    if (!this.#singleValued.some(hasSecondValue)) return this.#update((join) => join.step(inputs));
    const budget = this.#singleValued.reduce(
      (work, { facts }) => work + WORK_PER_FACT * facts.listed,
      FIXED_WORK,
    );
    const update = (): void => this.#update((join) => join.step(inputs));
    this.#context.arrangements.meter.within(budget, secondValue, update);
  }

  commit(): void {
    for (const view of this.#views) view.commit();
    this.root.commit();
  }

  recheck(): void {
    for (const join of this.#joins) join.recheck();
  }

  #update(run: (join: JoinView) => void): void {
    for (let place = 0; place < this.#joins.length; place++) {
      run(this.#joins[place]);
      this.#views[place].seal();
    }
    if (this.#magnitudes.mayOverflow()) throw new StalePlan('arithmetic may overflow');
    if (!this.#chain) return;
    this.#chain.step();
    this.root.seal();
  }
}

function secondValue(): StalePlan {
  return new StalePlan('an attribute has several values for one entity');
}

/** Assumes that no entity had two values before the transaction, so that at most one of an entity's rows is leaving. */
function gainsSecondValue({ facts }: Attribute): boolean {
  const { byEntity } = facts;
  if (facts.column || facts.listed === byEntity.groups) return false;
  const { items, length } = facts.entering;
  for (let i = 0; i < length; i++) {
    const group = byEntity.find1(facts.cell(items[i], ENTITY));
    const rows = byEntity.length(group);
    if (
      rows > 2 ||
      (rows === 2 && facts.isPresent(byEntity.row(group, 0)) && facts.isPresent(byEntity.row(group, 1)))
    )
      return true;
  }
  return false;
}

/** May miss a second value during a transaction, since entities that have just lost their only value still count. */
function hasSecondValue({ facts }: Attribute): boolean {
  return facts.count > facts.byEntity.groups;
}
