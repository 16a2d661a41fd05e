import { EMPTY, type Forest, type Table } from '../../../arrangements/index.js';
import type { Aggregate } from '../../../language/index.js';
import { type Datum, isNumeric, NO_CELL, REFERENCE } from '../../../protocol/index.js';
import {
  type Exact,
  exactly,
  type Lift,
  Payloads,
  power,
  Ring,
  Statistic,
  type StatisticName,
} from '../../../rings/index.js';
import { type Dictionary, Kind } from '../../../values/index.js';
import type { Context } from '../../operator.js';
import { PerGroup } from './per-group.js';
import { Readout, skipWarning } from './readout.js';

/** The bytes of heap that a list item takes, including the copies made as the list grows. */
const BYTES_PER_ITEM = 32;

/** The exact number that a cell stands for, or undefined if the cell is not a number. */
export function exactOf(cell: number, dictionary: Dictionary): Exact | undefined {
  if (cell < REFERENCE) return cell;
  const datum = dictionary.decode(cell);
  return isNumeric(datum) ? exactly.exact(datum) : undefined;
}

/** The state of one aggregate for all groups. A group is a small integer, which is reused once the group is empty. */
export interface Accumulator {
  /** Initialises a group, before its first binding is added. */
  open(group: number): void;
  /** Adds one binding's input values to a group, or removes them if `sign` is negative. */
  add(group: number, cells: Int32Array, sign: number): void;
  /** The aggregate's value for a group as a cell, or `NO_CELL` if it has none. The group may be empty. */
  result(group: number): number;
}

export function accumulatorFor({ name, limit, further = 0 }: Aggregate, context: Context): Accumulator {
  const { arrangements } = context;
  const { dictionary, heapBudget } = arrangements;
  const list = (forest: Forest, root: number, from: number, to: number, repeats: boolean): Datum[] => {
    const items: Datum[] = [];
    forest.each(root, from, to, (cell, times) => {
      const count = repeats ? times : 1;
      heapBudget.expect(BYTES_PER_ITEM * count, BYTES_PER_ITEM * (items.length + count));
      for (let i = 0; i < count; i++) items.push(dictionary.decode(cell));
    });
    return items;
  };
  const ordered = (pick: Pick): Accumulator => new Ordered(context, pick);
  switch (name) {
    case 'count-distinct':
      return new DistinctCount(context);
    case 'median':
      return new Median(context);
    case 'distinct':
      return ordered((forest, root, total) =>
        arrangements.encodeComputed(list(forest, root, 0, total, false)),
      );
    case 'min':
      if (limit === undefined) return ordered((forest, root) => forest.select(root, 0));
      return ordered((forest, root) => arrangements.encodeComputed(list(forest, root, 0, limit, true)));
    case 'max':
      if (limit === undefined) return ordered((forest, root, total) => forest.select(root, total - 1));
      return ordered((forest, root, total) =>
        arrangements.encodeComputed(list(forest, root, total - limit, total, true).reverse()),
      );
    default:
      return new Summed(context, name, 1 + further);
  }
}

/** Computes an aggregate from the sorted values of a group that is not empty. */
type Pick = (forest: Forest, root: number, total: number) => number;

class Ordered implements Accumulator {
  readonly #forest: Forest;
  readonly #roots: PerGroup;
  readonly #pick: Pick;

  constructor(context: Context, pick: Pick) {
    this.#forest = context.scope.values();
    this.#roots = new PerGroup(context.scope);
    this.#pick = pick;
  }

  open(group: number): void {
    this.#roots.open(group);
  }

  add(group: number, cells: Int32Array, sign: number): void {
    this.#roots.set(group, this.#forest.add(this.#roots.get(group) | 0, cells[0], sign));
  }

  result(group: number): number {
    const root = this.#roots.get(group) | 0;
    return root === EMPTY ? NO_CELL : this.#pick(this.#forest, root, this.#forest.total(root));
  }
}

class DistinctCount implements Accumulator {
  readonly #context: Context;
  /** The distinct (group, value) pairs, each with a count of its bindings. */
  readonly #seen: Table;
  readonly #counts: PerGroup;
  readonly #pair = new Int32Array(2);

  constructor(context: Context) {
    this.#context = context;
    this.#seen = context.scope.table(2, 1);
    this.#counts = new PerGroup(context.scope);
  }

  open(group: number): void {
    this.#counts.open(group);
  }

  add(group: number, cells: Int32Array, sign: number): void {
    this.#pair[0] = group;
    this.#pair[1] = cells[0];
    const row = this.#seen.intern(this.#pair);
    const bindings = this.#seen.addField(row, 0, sign);
    if (bindings === 0) this.#seen.delete(row);
    if (bindings === 0 || bindings === sign) this.#counts.add(group, sign);
  }

  result(group: number): number {
    return this.#context.arrangements.dictionary.encode(this.#counts.get(group));
  }
}

class Median extends Ordered {
  readonly #context: Context;

  constructor(context: Context) {
    const { dictionary } = context.arrangements;
    super(context, (forest, root, total) => {
      const [low, high] = [(total - 1) / 2, total / 2].map((rank) =>
        exactOf(forest.select(root, Math.floor(rank)), dictionary)!,
      );
      return dictionary.encode(exactly.round(exactly.add(low, high), 2)!);
    });
    this.#context = context;
  }

  override add(group: number, cells: Int32Array, sign: number): void {
    if (this.#context.arrangements.dictionary.kind(cells[0]) === Kind.number) super.add(group, cells, sign);
    else this.#context.warnings.count(skipWarning('median'), sign);
  }
}

/** A ring aggregate, such as `sum`, that has no view tree: in a cycle, over several bodies, or beside a median. */
class Summed implements Accumulator {
  readonly #dictionary: Dictionary;
  readonly #ring = new Ring();
  readonly #readout: Readout;
  readonly #lifts: readonly (Lift | undefined)[];
  readonly #sums: Payloads;
  readonly #causes: PerGroup;
  readonly #payload: Exact[] = [];

  constructor(context: Context, name: StatisticName, inputs: number) {
    const variables = Array.from({ length: inputs }, (_, i) => `input${i}`);
    this.#dictionary = context.arrangements.dictionary;
    this.#readout = new Readout(
      new Statistic(
        name,
        variables.map((variable) => power(variable, 1)),
        this.#ring,
      ),
      context,
    );
    this.#lifts = variables.map((variable) => this.#ring.lift(variable));
    this.#sums = context.scope.keep(new Payloads(context.scope.memory, this.#ring.width));
    this.#causes = new PerGroup(context.scope);
  }

  open(group: number): void {
    this.#sums.zero(group);
    this.#causes.open(group);
  }

  add(group: number, cells: Int32Array, sign: number): void {
    const payload = this.#ring.one(this.#payload);
    for (let i = 0; i < this.#lifts.length; i++)
      this.#lifts[i]?.(payload, exactOf(cells[i], this.#dictionary));
    this.#sums.add(group, payload, sign);
  }

  result(group: number): number {
    const cell = this.#readout.read(this.#sums, group, this.#causes.get(group));
    this.#causes.set(group, this.#readout.causes);
    return cell;
  }
}
