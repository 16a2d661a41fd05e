import { EMPTY, type Forest, type Table } from '../../arrangements/index.js';
import type { Aggregate } from '../../language/index.js';
import { canonicalNumber, type Datum, NO_CELL, type Numeric, REFERENCE } from '../../protocol/index.js';
import { ExactSums, ONE, quotient, toFixed } from '../../rings/index.js';
import { Kind } from '../../values/index.js';
import type { Context } from '../operator.js';

/** The state of one aggregate for all groups. Groups are small integers, used again once they are empty. */
export interface Accumulator {
  /** Called before a group's first binding. */
  open(group: number): void;
  add(group: number, cell: number, sign: number): void;
  /** The aggregate's cell for a group with this many bindings, which may be none, or `NO_CELL`. */
  result(group: number, bindings: number): number;
}

export function accumulatorFor({ name, limit }: Aggregate, context: Context): Accumulator {
  const { dictionary } = context.arrangements;
  const list = (forest: Forest, root: number, from: number, to: number, repeats: boolean): Datum[] => {
    const items: Datum[] = [];
    forest.each(root, from, to, (cell, times) => {
      for (let i = 0; i < (repeats ? times : 1); i++) items.push(dictionary.decode(cell));
    });
    return items;
  };
  const ordered = (pick: Pick): Accumulator => new Ordered(context, pick);
  switch (name) {
    case 'count':
      return { open() {}, add() {}, result: (_, bindings) => dictionary.encode(bindings) };
    case 'count-distinct':
      return new DistinctCount(context);
    case 'sum':
    case 'avg':
    case 'variance':
    case 'stddev':
      return new NumbersOnly(context, name, new Moments(context, name));
    case 'median':
      return new NumbersOnly(
        context,
        name,
        ordered((forest, root, total) => {
          const [low, high] = [Math.floor((total - 1) / 2), Math.floor(total / 2)].map((rank) =>
            forest.select(root, rank),
          );
          if (low === high) return low;
          const sum =
            toFixed(dictionary.decode(low) as Numeric) + toFixed(dictionary.decode(high) as Numeric);
          return dictionary.encode(quotient(sum, 2n * ONE)!);
        }),
      );
    case 'distinct':
      return ordered((forest, root, total) => dictionary.encode(list(forest, root, 0, total, false)));
    case 'min':
      if (limit === undefined) return ordered((forest, root) => forest.select(root, 0));
      return ordered((forest, root) => dictionary.encode(list(forest, root, 0, limit, true)));
    case 'max':
      if (limit === undefined) return ordered((forest, root, total) => forest.select(root, total - 1));
      return ordered((forest, root, total) =>
        dictionary.encode(list(forest, root, total - limit, total, true).reverse()),
      );
  }
}

/** A number for each group. Doubles count further than 32-bit integers do. */
export class PerGroup {
  readonly #context: Context;
  values: Float64Array;

  constructor(context: Context) {
    this.#context = context;
    this.values = context.lease.memory.allocate(Float64Array, 0);
  }

  open(group: number): void {
    this.values = this.#context.lease.memory.reserve(this.values, group + 1);
    this.values[group] = 0;
  }
}

/** Reads a result from a group's values in order. The group is not empty. */
type Pick = (forest: Forest, root: number, total: number) => number;

class Ordered implements Accumulator {
  readonly #forest: Forest;
  readonly #roots: PerGroup;
  readonly #pick: Pick;

  constructor(context: Context, pick: Pick) {
    this.#forest = context.lease.values();
    this.#roots = new PerGroup(context);
    this.#pick = pick;
  }

  open(group: number): void {
    this.#roots.open(group);
  }

  add(group: number, cell: number, sign: number): void {
    this.#roots.values[group] = this.#forest.add(this.#roots.values[group] | 0, cell, sign);
  }

  result(group: number): number {
    const root = this.#roots.values[group] | 0;
    return root === EMPTY ? NO_CELL : this.#pick(this.#forest, root, this.#forest.total(root));
  }
}

class DistinctCount implements Accumulator {
  readonly #context: Context;
  /** (group, value), with the number of its bindings. */
  readonly #seen: Table;
  readonly #counts: PerGroup;
  readonly #pair = new Int32Array(2);

  constructor(context: Context) {
    this.#context = context;
    this.#seen = context.lease.table(2, 1);
    this.#counts = new PerGroup(context);
  }

  open(group: number): void {
    this.#counts.open(group);
  }

  add(group: number, cell: number, sign: number): void {
    this.#pair[0] = group;
    this.#pair[1] = cell;
    const row = this.#seen.intern(this.#pair);
    const bindings = this.#seen.addField(row, 0, sign);
    if (bindings === 0) this.#seen.delete(row);
    if (bindings === 0 || bindings === sign) this.#counts.values[group] += sign;
  }

  result(group: number): number {
    return this.#context.arrangements.dictionary.encode(this.#counts.values[group]);
  }
}

/** Keeps other values from a numeric aggregate, with a warning. */
class NumbersOnly implements Accumulator {
  readonly #context: Context;
  readonly #warning: string;
  readonly #inner: Accumulator;
  readonly #skipped: PerGroup;

  constructor(context: Context, name: string, inner: Accumulator) {
    this.#context = context;
    this.#warning = `${name} skipped values that are not numbers`;
    this.#inner = inner;
    this.#skipped = new PerGroup(context);
  }

  open(group: number): void {
    this.#skipped.open(group);
    this.#inner.open(group);
  }

  add(group: number, cell: number, sign: number): void {
    if (this.#context.arrangements.dictionary.kind(cell) === Kind.number)
      return this.#inner.add(group, cell, sign);
    this.#skipped.values[group] += sign;
    this.#context.warnings.count(this.#warning, sign);
  }

  result(group: number, bindings: number): number {
    return this.#inner.result(group, bindings - this.#skipped.values[group]);
  }
}

type Moment = 'sum' | 'avg' | 'variance' | 'stddev';

/** Aggregates of exact sums of the values and their squares, which are rounded only when they are read. */
class Moments implements Accumulator {
  readonly #context: Context;
  readonly #name: Moment;
  readonly #sums: ExactSums;
  readonly #squares: ExactSums | undefined;
  readonly #overflowing = new Set<number>();

  constructor(context: Context, name: Moment) {
    this.#context = context;
    this.#name = name;
    this.#sums = new ExactSums(context.lease.memory);
    this.#squares =
      name === 'variance' || name === 'stddev' ? new ExactSums(context.lease.memory) : undefined;
  }

  open(group: number): void {
    this.#sums.reset(group);
    this.#squares?.reset(group);
  }

  add(group: number, cell: number, sign: number): void {
    const value = cell < REFERENCE ? cell : (this.#context.arrangements.dictionary.decode(cell) as Numeric);
    this.#sums.add(group, value, sign);
    this.#squares?.addProduct(group, value, value, sign);
  }

  result(group: number, count: number): number {
    const value = count === 0 ? 0 : this.#read(group, count);
    if ((value === undefined) !== this.#overflowing.has(group)) {
      if (!this.#overflowing.delete(group)) this.#overflowing.add(group);
      const warning = `${this.#name} gave no row for some groups: the result is not a finite number`;
      this.#context.warnings.count(warning, value === undefined ? 1 : -1);
    }
    if (value === undefined || (count === 0 && this.#name !== 'sum')) return NO_CELL;
    return this.#context.arrangements.dictionary.encode(value);
  }

  #read(group: number, count: number): Numeric | undefined {
    if (!this.#squares) return this.#sums.read(group, this.#name === 'avg' ? count : 1);
    const [n, sum] = [BigInt(count), this.#sums.exact(group)];
    const variance = quotient(n * this.#squares.exact(group) * ONE - sum * sum, n * n * ONE * ONE);
    return variance === undefined || this.#name === 'variance'
      ? variance
      : canonicalNumber(Math.sqrt(Number(variance)));
  }
}
