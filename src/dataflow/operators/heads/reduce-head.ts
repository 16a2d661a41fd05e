import { IntList, NO_ROW } from '../../../arrangements/index.js';
import { type Aggregates, inputPlaces } from '../../../language/index.js';
import { NO_CELL } from '../../../protocol/index.js';
import type { Context } from '../../operator.js';
import { type Accumulator, accumulatorFor } from './accumulators.js';
import { Grouping } from './grouping.js';
import { Head } from './head.js';
import { PerGroup } from './per-group.js';

/** A group's fields: its status, then the cells of its aggregates as they were last read. */
const [STATUS, RESULTS] = [0, 1];
const [UNOPENED, CLEAN, DIRTY] = [0, 1, 2];
/** The field of a row, after its stamp, that is 1 if the row is its group's current result. */
const CURRENT = 1;

/**
 * A predicate that aggregates without a view tree. Each derivation is one binding, which goes straight into its group's
 * accumulators, so the join below is never stored. Only the groups that a change touched are read again.
 */
export class ReduceHead extends Head {
  readonly #grouping: Grouping;
  readonly #accumulators: readonly Accumulator[];
  /** Where each accumulator's inputs stand in a derivation of `#width` integers. */
  readonly #places: readonly (readonly number[])[];
  readonly #width: number;
  readonly #inputs: Int32Array;
  readonly #bindings: PerGroup;
  readonly #dirty: IntList;

  constructor(context: Context, aggregates: Aggregates) {
    super(context, aggregates.length, CURRENT + 1);
    this.#accumulators = aggregates.flatMap((aggregate) =>
      aggregate ? accumulatorFor(aggregate, context) : [],
    );
    this.#grouping = new Grouping(context, aggregates, RESULTS + this.#accumulators.length);
    this.#grouping.groups.cellFields.push(...this.#accumulators.map((_, i) => RESULTS + i));
    this.#places = inputPlaces(aggregates);
    this.#width = aggregates.length + this.#places.flat().length - this.#places.length + 1;
    this.#inputs = new Int32Array(this.#width);
    this.#bindings = new PerGroup(context.scope);
    this.#dirty = new IntList(context.scope.memory);
  }

  override get mayAdmit(): boolean {
    return this.#dirty.length > 0 || super.mayAdmit;
  }

  absorb(derivations: Int32Array, length: number, sign: number): void {
    const { groups } = this.#grouping;
    const inputs = this.#inputs;
    const width = this.#width;
    for (let at = 0; at < length; at += width) {
      const group = this.#grouping.groupOf(derivations, at);
      if (groups.field(group, STATUS) !== DIRTY) this.#markDirty(group);
      this.#bindings.add(group, sign);
      for (let i = 0; i < this.#accumulators.length; i++) {
        const places = this.#places[i];
        for (let input = 0; input < places.length; input++) inputs[input] = derivations[at + places[input]];
        this.#accumulators[i].add(group, inputs, sign);
      }
    }
    this.context.arrangements.meter.spend(length / width);
  }

  override admit(stamp: number): void {
    for (let i = 0; i < this.#dirty.length; i++) this.#refresh(this.#dirty.items[i]);
    this.#dirty.clear();
    if (!this.mayWithdraw) super.admit(stamp);
  }

  protected override mustLeave(row: number): boolean {
    return this.relation.field(row, CURRENT) === 0;
  }

  protected override mayEnter(row: number): boolean {
    return this.relation.field(row, CURRENT) === 1;
  }

  protected override left(): void {}

  #markDirty(group: number): void {
    const { groups } = this.#grouping;
    if (groups.field(group, STATUS) === UNOPENED) {
      this.#bindings.open(group);
      for (const accumulator of this.#accumulators) accumulator.open(group);
      groups.setField(group, RESULTS, NO_CELL);
    }
    groups.setField(group, STATUS, DIRTY);
    this.#dirty.push(group);
  }

  #refresh(group: number): void {
    const { relation } = this;
    const { groups } = this.#grouping;
    const bindings = this.#bindings.get(group);
    const hadRow = groups.field(group, RESULTS) !== NO_CELL;
    const before = hadRow ? relation.find(this.#grouping.tupleOf(group, RESULTS)) : NO_ROW;
    let hasRow = bindings > 0;
    for (let i = 0; i < this.#accumulators.length; i++) {
      const cell = this.#accumulators[i].result(group);
      groups.setField(group, RESULTS + i, cell);
      hasRow &&= cell !== NO_CELL;
    }
    const after = hasRow ? relation.intern(this.#grouping.tupleOf(group, RESULTS)) : NO_ROW;
    if (!hasRow) groups.setField(group, RESULTS, NO_CELL);
    groups.setField(group, STATUS, CLEAN);
    if (bindings === 0) groups.delete(group);
    if (before === after) return;
    if (before !== NO_ROW) this.#mark(before, 0);
    if (after !== NO_ROW) this.#mark(after, 1);
  }

  #mark(row: number, current: number): void {
    this.relation.setField(row, CURRENT, current);
    this.queue(row);
  }
}
