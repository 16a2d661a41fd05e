import type { Relation, Table } from '../../../arrangements/index.js';
import type { Layout } from '../../../planner/index.js';
import { NO_CELL } from '../../../protocol/index.js';
import type { Payloads, Statistic } from '../../../rings/index.js';
import { Readout } from '../heads/index.js';
import type { Context } from '../../operator.js';

/** A group's fields: whether it has an output row, and then each statistic's cell and warning flags. */
const [SHOWN, FIRST_CELL, CAUSES, FIELDS_EACH] = [0, 1, 1, 2];

/** An aggregate's output, with at most one row per group. Its state is kept in the operator's table of groups. */
export class Results {
  readonly output: Relation;
  readonly #groups: Table;
  readonly #first: number;
  readonly #readouts: readonly Readout[];
  readonly #layout: Layout;
  readonly #tuple: Int32Array;

  static fields(statistics: number): number {
    return FIRST_CELL + FIELDS_EACH * statistics;
  }

  /** The fields of `groups` from `first` on are reserved for this object. `Results.fields` says how many. */
  constructor(
    context: Context,
    statistics: readonly Statistic[],
    layout: Layout,
    groups: Table,
    first: number,
  ) {
    this.output = context.scope.relation(layout.length);
    this.#groups = groups;
    this.#first = first;
    groups.cellFields.push(...statistics.map((_, i) => first + FIRST_CELL + FIELDS_EACH * i));
    this.#readouts = statistics.map((statistic) => new Readout(statistic, context));
    this.#layout = layout;
    this.#tuple = new Int32Array(layout.length);
  }

  /** Replaces a group's output row. `payloads` is undefined if the group has no bindings. */
  update(group: number, payloads: Payloads | undefined, slot: number): void {
    const { output } = this;
    const groups = this.#groups;
    if (groups.field(group, this.#first + SHOWN)) output.remove(output.find(this.#rowOf(group)));
    let shown = true;
    for (let i = 0, at = this.#first + FIRST_CELL; i < this.#readouts.length; i++, at += FIELDS_EACH) {
      const cell = this.#readouts[i].read(payloads, slot, groups.field(group, at + CAUSES));
      groups.setField(group, at, cell);
      groups.setField(group, at + CAUSES, this.#readouts[i].causes);
      shown &&= cell !== NO_CELL;
    }
    groups.setField(group, this.#first + SHOWN, Number(shown));
    if (shown) output.add(this.#rowOf(group));
  }

  #rowOf(group: number): Int32Array {
    const groups = this.#groups;
    for (let column = 0; column < this.#layout.length; column++) {
      const statistic = this.#layout[column] - groups.arity;
      this.#tuple[column] =
        statistic < 0
          ? groups.cell(group, this.#layout[column])
          : groups.field(group, this.#first + FIRST_CELL + FIELDS_EACH * statistic);
    }
    return this.#tuple;
  }
}
