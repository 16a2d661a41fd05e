import type { Relation } from '../../../arrangements/index.js';
import type { Layout, Threshold as ThresholdPlan, Tree } from '../../../planner/index.js';
import { COUNT, type Exact, Payloads } from '../../../rings/index.js';
import type { Changes, Context, Operator } from '../../operator.js';
import { Results } from './results.js';
import { MEMBERS, type Searcher, Threshold } from './threshold.js';
import { ViewTree } from './view-tree.js';

/**
 * An aggregate, such as VWAP, over the positions whose running sum passes the threshold test. The search tree of the
 * weights also stores each subtree's aggregate, so a change costs O(log n), however far the cut-off moves.
 */
export class ThresholdSumOperator implements Operator, Searcher {
  readonly outputs: readonly Relation[];
  readonly #threshold: Threshold;
  readonly #tree: ViewTree;
  readonly #results: Results;
  /** The sum accumulated so far for the partition that is being searched. */
  readonly #sum: Payloads;
  readonly #scratch: Exact[] = [];

  constructor(plan: ThresholdPlan, tree: Tree, layout: Layout, context: Context) {
    this.#tree = new ViewTree(tree, context);
    const { width } = this.#tree.root.ring;
    const threshold = new Threshold(plan, context, width, Results.fields(tree.statistics.length));
    this.#threshold = threshold;
    this.#results = new Results(
      context,
      this.#tree.statistics,
      layout,
      threshold.sums.partitions,
      threshold.firstField,
    );
    this.#sum = new Payloads(context.scope.memory, width);
    this.#sum.zero(0);
    this.outputs = [this.#results.output];
  }

  evaluate(): void {
    this.#threshold.absorb();
    this.#tree.evaluate();
    this.#update();
  }

  follow(): void {
    this.#threshold.tree.follow();
    this.#tree.follow();
  }

  step({ relations }: Changes): void {
    this.#threshold.absorb(relations);
    this.#tree.step(relations);
    this.#update();
  }

  recheck(): void {
    this.#threshold.tree.recheck();
    this.#tree.recheck();
  }

  subtree(entry: number, passes: boolean): boolean {
    if (passes) this.#add(this.#threshold.sums.totals, entry);
    return true;
  }

  entry(entry: number, passes: boolean): void {
    if (passes) this.#add(this.#threshold.sums.own, entry);
  }

  #add(payloads: Payloads, entry: number): void {
    this.#sum.add(0, payloads.read(entry, this.#scratch).slice(MEMBERS), 1);
  }

  #update(): void {
    const { sums } = this.#threshold;
    const { root } = this.#tree;
    for (const row of root.changed.view()) {
      const entry = sums.entryOf(root.relation, row);
      sums.own.copy(entry, root.sums, root.slotOf(row), MEMBERS);
      this.#threshold.place(entry);
    }
    this.#tree.commit();
    this.#threshold.search(this, (partition) => {
      this.#results.update(partition, this.#sum.get(0, COUNT) === 0 ? undefined : this.#sum, 0);
      this.#sum.zero(0);
    });
  }
}
