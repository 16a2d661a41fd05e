// Finds the positions whose running sum passes a test: the problem that RPAI indexes solve, but without shifting keys.
//
// A position's weight is what it adds to the running sum. Each subtree stores the least and the greatest running sum
// inside it, relative to its start. The test is monotone, so if both pass or both fail then so does every position in
// the subtree, and the search skips it. While no weight is negative, running sums only rise and the search follows one
// path: O(log n). With negative weights the answer is still right, and each further crossing costs one more path.
import { EMPTY, NO_ROW, type Relation } from '../../../arrangements/index.js';
import { BUILTINS, type Call, namesOf, Undefined } from '../../../language/index.js';
import type { Threshold as ThresholdPlan } from '../../../planner/index.js';
import type { Datum } from '../../../protocol/index.js';
import { COUNT, type Exact, exactly, Payloads } from '../../../rings/index.js';
import { skipWarning } from '../heads/index.js';
import type { Context } from '../../operator.js';
import { ENTRY_FIELDS, PARTITION_FIELDS, RunningSums } from './running-sums.js';
import { ViewTree } from './view-tree.js';

/**
 * An entry's payload: its number of bindings, its weight, and from `MEMBERS` on the operator's own components. The
 * `MEMBERS` component is zero unless the operator wants the entry tested, so the search skips subtrees where it is
 * zero.
 */
const [BINDINGS, WEIGHT] = [0, 1];
export const MEMBERS = 2;
const [LEAST, GREATEST] = [0, 1];
/** `SKIPS` flags an entry whose weight omits non-numbers. A partition has a flag, then its parameters' values. */
const SKIPS = ENTRY_FIELDS;
const [HAS_PARAMETERS, PARAMETERS] = [PARTITION_FIELDS, PARTITION_FIELDS + 1];

/** The callbacks through which a search reports which entries pass. */
export interface Searcher {
  /** Called with the root entry of a subtree that passes or fails as a whole. Returns false to visit it anyway. */
  subtree(entry: number, passes: boolean): boolean;
  entry(entry: number, passes: boolean): void;
  /** Called for each node that the search entered, after its subtree. */
  leave?(node: number): void;
}

export class Threshold {
  readonly sums: RunningSums;
  readonly tree: ViewTree;
  /** The first field of a partition that is free for the operator's own use. */
  readonly firstField: number;
  readonly #plan: ThresholdPlan;
  readonly #context: Context;
  readonly #parameters: Relation;
  readonly #extremes: Payloads;
  readonly #dirty = new Set<number>();

  constructor(plan: ThresholdPlan, context: Context, components: number, partitionFields: number) {
    this.#plan = plan;
    this.#context = context;
    this.tree = new ViewTree(plan.running.tree, context);
    this.#parameters = context.read(plan.parameters);
    this.#extremes = context.scope.keep(new Payloads(context.scope.memory, GREATEST + 1));
    this.firstField = PARAMETERS + plan.variables.length - 1;
    this.sums = new RunningSums(context, {
      arity: this.tree.root.relation.arity - 1,
      descending: plan.running.descending,
      width: MEMBERS + components,
      entryFields: 1,
      partitionFields: this.firstField - PARTITION_FIELDS + partitionFields,
      summarise: (entry, left, right) => this.#summarise(entry, left, right),
    });
    this.sums.partitions.cellFields.push(...plan.variables.slice(1).map((_, i) => PARAMETERS + i));
  }

  /** Applies the changes to weights and parameters. Without `inputs`, evaluates both from scratch. */
  absorb(inputs?: readonly Relation[]): void {
    const parameters = this.#parameters;
    if (inputs) this.tree.step(inputs);
    else this.tree.evaluate();
    for (const row of this.tree.root.changed.view()) this.#updateWeight(row);
    this.tree.commit();
    for (const row of inputs ? parameters.leaving.view() : []) this.#setParameters(row, 0);
    for (const row of inputs ? parameters.entering.view() : parameters.scan()) this.#setParameters(row, 1);
  }

  /** Must be called after any change to an entry's payload. Marks its partition for the next search. */
  place(entry: number): void {
    this.#dirty.add(this.sums.place(entry));
  }

  /** Searches each partition that has changed, and then calls `after` for it. */
  search(searcher: Searcher, after?: (partition: number) => void): void {
    const { sums } = this;
    for (const partition of this.#dirty) {
      sums.settle(partition);
      const [roots, test] = [sums.roots(partition), this.#testFor(partition)];
      for (const root of roots) this.#search(root, 0, 0, test, searcher);
      after?.(partition);
      if (roots.length === 0 && !sums.partitions.field(partition, HAS_PARAMETERS))
        sums.partitions.delete(partition);
    }
    this.#dirty.clear();
    if (sums.entries.size === 0) this.#extremes.reset();
  }

  #updateWeight(row: number): void {
    const { root } = this.tree;
    const [statistic] = this.tree.statistics;
    const { own, entries } = this.sums;
    const [entry, slot] = [this.sums.entryOf(root.relation, row), root.slotOf(row)];
    own.set(entry, BINDINGS, root.sums.get(slot, COUNT));
    own.set(entry, WEIGHT, statistic.total(root.sums, slot));
    const skips = Number(statistic.skips(root.sums, slot));
    if (skips !== entries.field(entry, SKIPS))
      this.#context.warnings.count(skipWarning(statistic.name), skips ? 1 : -1);
    entries.setField(entry, SKIPS, skips);
    this.place(entry);
  }

  #setParameters(row: number, present: number): void {
    const { partitions } = this.sums;
    const parameters = this.#parameters;
    const partition = partitions.intern(parameters.cells, row * parameters.stride);
    partitions.setField(partition, HAS_PARAMETERS, present);
    for (let column = partitions.arity; column < parameters.arity; column++) {
      partitions.setField(partition, PARAMETERS + column - partitions.arity, parameters.cell(row, column));
    }
    this.#dirty.add(partition);
  }

  #summarise(entry: number, left: number, right: number): void {
    const { own, totals } = this.sums;
    const extremes = this.#extremes;
    const upTo = left === NO_ROW ? 0 : totals.get(left, WEIGHT);
    const through = exactly.add(upTo, own.get(entry, WEIGHT));
    extremes.zero(entry);
    for (let which = LEAST, sign = -1; which <= GREATEST; which++, sign += 2) {
      let extreme = this.#plan.running.strict ? upTo : through;
      if (left !== NO_ROW) extreme = further(extreme, extremes.get(left, which), sign);
      if (right !== NO_ROW)
        extreme = further(extreme, exactly.add(through, extremes.get(right, which)), sign);
      extremes.set(entry, which, extreme);
    }
  }

  /** Searches a subtree. `bindings` and `sum` are the totals of all entries before it. */
  #search(node: number, bindings: Exact, sum: Exact, test: Test, searcher: Searcher): void {
    const { forest, own, totals } = this.sums;
    if (node === EMPTY || totals.get(forest.item(node), MEMBERS) === 0) return;
    this.#context.arrangements.meter.spend(1);
    const [entry, left] = [forest.item(node), forest.left(node)];
    const { fillsZeros, running } = this.#plan;
    const [low, high] = [LEAST, GREATEST].map((which) =>
      test(exactly.add(sum, this.#extremes.get(entry, which))),
    );
    const allHaveSums = fillsZeros || bindings !== 0;
    const noneHasSum = !allHaveSums && totals.get(entry, BINDINGS) === 0;
    if ((noneHasSum || (low === false && high === false)) && searcher.subtree(entry, false)) return;
    if (allHaveSums && low === true && high === true && searcher.subtree(entry, true)) return;
    const upTo = [bindings, sum].map((each, i) =>
      left === EMPTY ? each : exactly.add(each, totals.get(forest.item(left), i)),
    );
    const through = upTo.map((each, i) => exactly.add(each, own.get(entry, i)));
    const at = running.strict ? upTo : through;
    this.#search(left, bindings, sum, test, searcher);
    if (own.get(entry, MEMBERS) !== 0)
      searcher.entry(entry, (fillsZeros || at[BINDINGS] !== 0) && test(at[WEIGHT]) === true);
    this.#search(forest.right(node), through[BINDINGS], through[WEIGHT], test, searcher);
    searcher.leave?.(node);
  }

  #testFor(partition: number): Test {
    const { partitions } = this.sums;
    const { dictionary } = this.#context.arrangements;
    if (!partitions.field(partition, HAS_PARAMETERS)) return () => false;
    const [name, ...parameters] = this.#plan.variables;
    const values = new Map(
      parameters.map((each, i) => [each, dictionary.decode(partitions.field(partition, PARAMETERS + i))]),
    );
    return (sum) => {
      const rounded = exactly.round(sum);
      return rounded === undefined ? undefined : this.#run(this.#plan.calls, values.set(name, rounded));
    };
  }

  #run(calls: readonly Call[], values: Map<string, Datum>): boolean | undefined {
    for (const { name, terms, result } of calls) {
      const args = terms.map((term) =>
        term.kind === 'constant' ? term.value : values.get(namesOf([term])[0])!,
      );
      const outcome = BUILTINS.get(name)!.apply(args)!;
      if (outcome instanceof Undefined) {
        this.#context.warnings.raise(outcome.warningFor(name));
        break;
      }
      if (!result) return outcome === true;
      values.set(namesOf([result])[0], outcome);
    }
    return undefined;
  }
}

/** Tests a running sum. Gives undefined if the arithmetic has no result, which says nothing about nearby sums. */
type Test = (sum: Exact) => boolean | undefined;

function further(a: Exact, b: Exact, sign: number): Exact {
  return exactly.compare(a, b) === sign ? a : b;
}
