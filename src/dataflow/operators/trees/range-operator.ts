import { EMPTY, type Relation } from '../../../arrangements/index.js';
import type { Layout, Running } from '../../../planner/index.js';
import { COUNT, type Exact, exactly, Payloads } from '../../../rings/index.js';
import type { Changes, Context, Operator } from '../../operator.js';
import { Results } from './results.js';
import { ENTRY_FIELDS, RunningSums } from './running-sums.js';
import { ViewTree } from './view-tree.js';

/** The positions of one partition whose output is stale: all from `from` onwards, or only `from` if `single`. */
interface Span {
  readonly partition: number;
  readonly from: number;
  readonly single: boolean;
}

/**
 * Maintains a running aggregate at each position of a domain. A new row of the domain costs O(log n). So does a change
 * to the summed rows, plus the output rows that it changes.
 */
export class RangeOperator implements Operator {
  readonly outputs: readonly Relation[];
  readonly #context: Context;
  readonly #tree: ViewTree;
  readonly #domain: Relation;
  readonly #strict: boolean;
  readonly #sums: RunningSums;
  /** The index of an extra payload component, after the ring's own, that is 1 for an entry in the domain. */
  readonly #member: number;
  readonly #results: Results;
  readonly #scratch: Payloads;

  constructor({ tree, descending, strict }: Running, domain: string, layout: Layout, context: Context) {
    this.#context = context;
    this.#tree = new ViewTree(tree, context);
    this.#domain = context.read(domain);
    this.#strict = strict;
    this.#member = this.#tree.root.ring.width;
    this.#sums = new RunningSums(context, {
      arity: this.#domain.arity - 1,
      descending,
      width: this.#member + 1,
      entryFields: Results.fields(tree.statistics.length),
      partitionFields: 0,
    });
    this.#results = new Results(context, this.#tree.statistics, layout, this.#sums.entries, ENTRY_FIELDS);
    this.#scratch = new Payloads(context.scope.memory, this.#member);
    this.outputs = [this.#results.output];
  }

  evaluate(): void {
    this.#tree.evaluate();
    this.#update(this.#domain.scan(), []);
  }

  follow(): void {
    this.#tree.follow();
  }

  step({ relations }: Changes): void {
    this.#tree.step(relations);
    this.#update(this.#domain.entering.view(), this.#domain.leaving.view());
  }

  recheck(): void {
    this.#tree.recheck();
  }

  #update(entering: Iterable<number>, leaving: Iterable<number>): void {
    const sums = this.#sums;
    const { root } = this.#tree;
    const { dictionary } = this.#context.arrangements;
    const singles: Span[] = [];
    const suffixes = new Map<string, Span>();
    const touched = new Set<number>();
    const place = (entry: number, single: boolean): Span => {
      const from = sums.positionOf(entry);
      const partition = sums.place(entry);
      touched.add(partition);
      return { partition, from, single };
    };
    for (const row of leaving) {
      const entry = sums.entryOf(this.#domain, row);
      sums.own.set(entry, this.#member, 0);
      this.#results.update(entry, undefined, 0);
      place(entry, true);
    }
    for (const row of entering) {
      const entry = sums.entryOf(this.#domain, row);
      sums.own.set(entry, this.#member, 1);
      singles.push(place(entry, true));
    }
    for (const row of root.changed.view()) {
      const entry = sums.entryOf(root.relation, row);
      sums.own.copy(entry, root.sums, root.slotOf(row));
      const span = place(entry, false);
      const key = `${span.partition} ${dictionary.kind(span.from)}`;
      if (!suffixes.has(key) || sums.compare(span.from, suffixes.get(key)!.from) < 0) suffixes.set(key, span);
    }
    this.#tree.commit();
    for (const partition of touched) sums.settle(partition);
    const zero = Array<Exact>(this.#member).fill(0);
    for (const span of [...suffixes.values(), ...singles])
      this.#visit(sums.rootFor(span.partition, span.from), zero, span);
    for (const partition of touched)
      if (sums.roots(partition).length === 0) sums.partitions.delete(partition);
  }

  /** Recomputes the output rows of a span within a subtree. `before` is the sum of all entries before the subtree. */
  #visit(node: number, before: readonly Exact[], span: Span): void {
    const sums = this.#sums;
    const { forest, own, totals } = sums;
    if (node === EMPTY || totals.get(forest.item(node), this.#member) === 0) return;
    this.#context.arrangements.meter.spend(1);
    const [entry, left] = [forest.item(node), forest.left(node)];
    const order = sums.compare(sums.positionOf(entry), span.from);
    const upTo =
      left === EMPTY ? before : before.map((sum, i) => exactly.add(sum, totals.get(forest.item(left), i)));
    const through = upTo.map((sum, i) => exactly.add(sum, own.get(entry, i)));
    if (order > 0) this.#visit(left, before, span);
    if ((span.single ? order === 0 : order >= 0) && own.get(entry, this.#member) !== 0) {
      const sum = this.#strict ? upTo : through;
      this.#scratch.zero(0);
      this.#scratch.add(0, sum, 1);
      this.#results.update(entry, sum[COUNT] === 0 ? undefined : this.#scratch, 0);
    }
    if (order < 0 || !span.single) this.#visit(forest.right(node), through, span);
  }
}
