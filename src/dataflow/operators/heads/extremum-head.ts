// A recursive `min` or `max`, such as shortest paths. Each group keeps all the values derived for it in
// order, and only the best is a row that other rules see.
//
// That row has a stamp and support like any recursive row (see `fixpoint.ts`). It also leaves when a better value is
// derived, and so do the rows that depended on it. To keep such replacements rare, groups enter best value first, as in
// Dijkstra's algorithm: where values only get worse along a derivation, no row is replaced twice.
//
// Where values get better along a derivation, as with longest paths, that order could take exponential time. So a row
// that entered in the current pass is not replaced until the next, which bounds the work as in Bellman-Ford.
import { EMPTY, type Forest, IntList } from '../../../arrangements/index.js';
import type { Aggregates } from '../../../language/index.js';
import { NO_CELL } from '../../../protocol/index.js';
import { BinaryHeap } from '../../../values/index.js';
import { STAMP } from '../../join/sink.js';
import type { Context } from '../../operator.js';
import { Grouping } from './grouping.js';
import { Head } from './head.js';

/** The field of a row that counts its supporting derivations. It comes after the row's stamp. */
const SUPPORT = 1;
/** The support of a replaced row. It is so negative that new derivations cannot bring it back above zero. */
const REPLACED = -(2 ** 30);

/** A group's fields: its tree of values, the value of its row, the value it is queued under, its place there, and flags. */
const [ROOT, HELD, OFFERED, PLACE, FLAGS] = [0, 1, 2, 3, 4];
const [OPEN, TOUCHED] = [1, 2];

export class ExtremumHead extends Head {
  readonly #grouping: Grouping;
  /** Compares two cells. The result is negative if the first is the better value. */
  readonly #compare: (a: number, b: number) => number;
  readonly #isMin: boolean;
  readonly #values: Forest;
  /** A priority queue, best value first, of the groups whose best derived value is better than their row's. */
  readonly #offers: BinaryHeap<number>;
  readonly #deferred: IntList;
  readonly #touched: IntList;
  /** The first stamp of the current pass. */
  #passStart = Infinity;

  constructor(context: Context, aggregates: Aggregates) {
    super(context, aggregates.length, SUPPORT + 1);
    const { scope, arrangements } = context;
    this.#grouping = new Grouping(context, aggregates, FLAGS + 1);
    this.#grouping.groups.cellFields.push(HELD, OFFERED);
    this.#isMin = aggregates.some((aggregate) => aggregate?.name === 'min');
    const direction = this.#isMin ? 1 : -1;
    const { groups } = this.#grouping;
    this.#compare = (a, b) => direction * arrangements.dictionary.compare(a, b);
    this.#values = scope.values();
    this.#offers = new BinaryHeap(
      (a, b) => this.#compare(groups.field(a, OFFERED), groups.field(b, OFFERED)) < 0,
      (group, place) => {
        groups.setField(group, PLACE, place);
        arrangements.meter.work++;
      },
    );
    this.#deferred = new IntList(scope.memory);
    this.#touched = new IntList(scope.memory);
  }

  override get mayAdmit(): boolean {
    return this.#offers.size > 0 || this.#deferred.length > 0;
  }

  absorb(derivations: Int32Array, length: number, sign: number): void {
    const { relation } = this;
    const { groups, aggregated } = this.#grouping;
    for (let at = 0; at < length; at += relation.arity + 1) {
      const group = this.#touch(this.#grouping.groupOf(derivations, at));
      const value = derivations[at + aggregated[0]];
      groups.setField(group, ROOT, this.#values.add(groups.field(group, ROOT), value, sign));
      if (value !== groups.field(group, HELD)) {
        // Only a new value that beats all others, or the loss of the queued one, changes what the group offers.
        const offered = groups.field(group, OFFERED);
        const best = offered === NO_CELL ? groups.field(group, HELD) : offered;
        if (sign < 0 ? value === offered : best === NO_CELL || this.#compare(value, best) < 0)
          this.#offer(group);
        continue;
      }
      const row = relation.find(derivations, at);
      const supports = derivations[at + relation.arity] < relation.field(row, STAMP);
      if (supports && relation.addField(row, SUPPORT, sign) === 0) this.queue(row);
    }
    this.context.arrangements.meter.spend(length / (relation.arity + 1));
  }

  override admit(stamp: number): void {
    const { groups } = this.#grouping;
    const offers = this.#offers;
    if (offers.size === 0 || this.#passStart === Infinity) this.#startPass(stamp);
    if (offers.size === 0) return;
    const value = groups.field(offers.first!, OFFERED);
    for (let group; (group = offers.first) !== undefined && groups.field(group, OFFERED) === value;) {
      this.#enqueue(group, NO_CELL);
      if (groups.field(group, HELD) === NO_CELL) this.#hold(group, value);
      else this.#replace(group);
    }
    super.admit(stamp);
  }

  /** Deletes the empty groups. That waits until now so that the queue and the lists never refer to a deleted group. */
  override finish(): void {
    const { groups } = this.#grouping;
    for (const group of this.#touched.view()) {
      if (groups.field(group, ROOT) === EMPTY) groups.delete(group);
      else groups.setField(group, FLAGS, OPEN);
    }
    this.#touched.clear();
    this.#passStart = Infinity;
  }

  protected override mustLeave(row: number): boolean {
    return this.relation.field(row, SUPPORT) <= 0;
  }

  protected override mayEnter(): boolean {
    return true;
  }

  protected override left(row: number): void {
    const group = this.#grouping.groupOf(this.relation.cells, row * this.relation.stride);
    this.#grouping.groups.setField(group, HELD, NO_CELL);
    this.#offer(group);
  }

  #touch(group: number): number {
    const { groups } = this.#grouping;
    const flags = groups.field(group, FLAGS);
    if (flags & TOUCHED) return group;
    if (!(flags & OPEN)) {
      groups.setField(group, HELD, NO_CELL);
      groups.setField(group, OFFERED, NO_CELL);
    }
    groups.setField(group, FLAGS, OPEN | TOUCHED);
    this.#touched.push(group);
    return group;
  }

  #startPass(stamp: number): void {
    this.#passStart = stamp;
    while (this.#deferred.length > 0) this.#offer(this.#deferred.pop());
  }

  /** Queues a group under its best derived value if that is better than its row's value, and otherwise dequeues it. */
  #offer(group: number): void {
    const { groups } = this.#grouping;
    const root = groups.field(group, ROOT);
    const held = groups.field(group, HELD);
    const best =
      root === EMPTY ? NO_CELL : this.#values.select(root, this.#isMin ? 0 : this.#values.total(root) - 1);
    const isBetter = best !== NO_CELL && (held === NO_CELL || this.#compare(best, held) < 0);
    this.#enqueue(group, isBetter ? best : NO_CELL);
  }

  #enqueue(group: number, value: number): void {
    const { groups } = this.#grouping;
    const before = groups.field(group, OFFERED);
    if (before === value) return;
    groups.setField(group, OFFERED, value);
    if (before === NO_CELL) this.#offers.add(group);
    else if (value === NO_CELL) this.#offers.remove(groups.field(group, PLACE));
    else this.#offers.reorder(groups.field(group, PLACE));
  }

  #hold(group: number, value: number): void {
    const { groups } = this.#grouping;
    groups.setField(group, HELD, value);
    const row = this.relation.intern(this.#grouping.tupleOf(group, HELD));
    this.relation.setField(row, SUPPORT, this.#values.multiplicity(groups.field(group, ROOT), value));
    this.queue(row);
  }

  #replace(group: number): void {
    const row = this.relation.find(this.#grouping.tupleOf(group, HELD));
    if (this.relation.field(row, STAMP) >= this.#passStart) return this.#deferred.push(group);
    this.relation.setField(row, SUPPORT, REPLACED);
    this.queue(row);
  }
}
