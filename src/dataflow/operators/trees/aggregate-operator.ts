import type { Relation } from '../../../arrangements/index.js';
import type { Layout, Tree } from '../../../planner/index.js';
import type { Changes, Context, Operator } from '../../operator.js';
import { Results } from './results.js';
import { VIEW_FIELDS } from './view.js';
import { ViewTree } from './view-tree.js';

/** All of a query's ring aggregates, read from the root of one view tree. */
export class AggregateOperator implements Operator {
  readonly outputs: readonly Relation[];
  readonly #tree: ViewTree;
  readonly #results: Results;

  constructor(tree: Tree, layout: Layout, context: Context) {
    this.#tree = new ViewTree(tree, context, Results.fields(tree.statistics.length));
    this.#results = new Results(
      context,
      this.#tree.statistics,
      layout,
      this.#tree.root.relation,
      VIEW_FIELDS,
    );
    this.outputs = [this.#results.output];
  }

  evaluate(): void {
    this.#tree.evaluate();
    this.#results.output.presize(this.#tree.root.changed.length);
    this.#publish();
  }

  follow(): void {
    this.#tree.follow();
  }

  step({ relations }: Changes): void {
    this.#tree.step(relations);
    this.#publish();
  }

  recheck(): void {
    this.#tree.recheck();
  }

  #publish(): void {
    const { root } = this.#tree;
    for (let i = 0; i < root.changed.length; i++) {
      const row = root.changed.items[i];
      this.#results.update(row, root.relation.isPresent(row) ? root.sums : undefined, root.slotOf(row));
    }
    this.#tree.commit();
  }
}
