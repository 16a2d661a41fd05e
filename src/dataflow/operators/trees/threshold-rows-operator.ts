import type { Relation } from '../../../arrangements/index.js';
import type { Threshold as ThresholdPlan } from '../../../planner/index.js';
import type { Changes, Context, Operator } from '../../operator.js';
import { MEMBERS, type Searcher, Threshold } from './threshold.js';

/** A payload component that is 1 for an entry in the output. A subtree's total shows whether it is up to date. */
const PASSING = MEMBERS + 1;

/** Outputs the rows whose running sum passes the threshold test. A change costs O(log n) × (1 + changed rows). */
export class ThresholdRowsOperator implements Operator, Searcher {
  readonly outputs: readonly Relation[];
  readonly #threshold: Threshold;
  readonly #domain: Relation;

  constructor(plan: ThresholdPlan, domain: string, context: Context) {
    this.#threshold = new Threshold(plan, context, 2, 0);
    this.#domain = context.read(domain);
    this.outputs = [context.scope.relation(this.#domain.arity)];
  }

  evaluate(): void {
    this.#threshold.absorb();
    for (const row of this.#domain.scan()) this.#setMember(row, 1);
    this.#threshold.search(this);
  }

  follow(): void {
    this.#threshold.tree.follow();
  }

  step({ relations }: Changes): void {
    this.#threshold.absorb(relations);
    for (const row of this.#domain.leaving.view()) this.#setMember(row, 0);
    for (const row of this.#domain.entering.view()) this.#setMember(row, 1);
    this.#threshold.search(this);
  }

  recheck(): void {
    this.#threshold.tree.recheck();
  }

  subtree(entry: number, passes: boolean): boolean {
    const { totals } = this.#threshold.sums;
    return totals.get(entry, PASSING) === (passes ? totals.get(entry, MEMBERS) : 0);
  }

  entry(entry: number, passes: boolean): void {
    const { entries, own } = this.#threshold.sums;
    const [output] = this.outputs;
    own.set(entry, PASSING, Number(passes));
    if (passes) output.add(entries.cells, entry * entries.stride);
    else output.remove(output.find(entries.cells, entry * entries.stride));
  }

  leave(node: number): void {
    this.#threshold.sums.refresh(node);
  }

  #setMember(row: number, member: number): void {
    const entry = this.#threshold.sums.entryOf(this.#domain, row);
    this.#threshold.sums.own.set(entry, MEMBERS, member);
    if (!member) this.entry(entry, false);
    this.#threshold.place(entry);
  }
}
