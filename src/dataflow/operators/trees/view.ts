import { FreeList, IntList, type Relation } from '../../../arrangements/index.js';
import { COUNT, type Exact, exactly, Payloads, type Ring } from '../../../rings/index.js';
import type { Context } from '../../operator.js';

/** A row's fields: the indexes of its payload and of its pending change, each plus 1 so that 0 means none. */
const [SLOT, CHANGE] = [0, 1];
export const VIEW_FIELDS = 2;

export type Version = 'old' | 'change' | 'new';

/**
 * A relation whose rows carry payloads. A row is present while its count is not zero.
 *
 * In a transaction, the changes to each key are first summed (`add`) and then applied once (`seal`). So a batch
 * is aggregated before it goes further up the tree, and until `commit` a payload can be read in all three versions.
 */
export class View {
  readonly relation: Relation;
  readonly ring: Ring;
  readonly sums: Payloads;
  /** The rows whose payloads changed. Valid from `seal` until `commit`. */
  readonly changed: IntList;
  readonly #touched: IntList;
  readonly #changes: Payloads;
  readonly #freeSlots: FreeList;
  #slots = 0;

  /** `fields` is the number of extra fields for the caller's use. They start at `VIEW_FIELDS`. */
  constructor({ scope }: Context, arity: number, ring: Ring, fields = 0) {
    this.relation = scope.relation(arity, VIEW_FIELDS + fields);
    this.ring = ring;
    this.sums = scope.keep(new Payloads(scope.memory, ring.width));
    this.changed = new IntList(scope.memory);
    this.#touched = new IntList(scope.memory);
    this.#changes = new Payloads(scope.memory, ring.width);
    this.#freeSlots = scope.keep(new FreeList(scope.memory));
    scope.keep({
      persist: (archive) => void (this.#slots = archive.value('slots', this.#slots)),
      reset: () => void (this.#slots = 0),
    });
  }

  slotOf(row: number): number {
    return this.relation.field(row, SLOT) - 1;
  }

  add(keys: Int32Array, offset: number, payload: readonly Exact[], sign: number): void {
    const { relation } = this;
    const row = relation.intern(keys, offset);
    if (relation.field(row, CHANGE) === 0) {
      relation.touch(row);
      this.#changes.zero(this.#touched.length);
      this.#touched.push(row);
      relation.setField(row, CHANGE, this.#touched.length);
    }
    this.#changes.add(relation.field(row, CHANGE) - 1, payload, sign);
  }

  seal(): void {
    const { relation, sums } = this;
    if (this.#slots === 0) sums.reserve(this.#touched.length);
    for (let change = 0; change < this.#touched.length; change++) {
      if (this.#changes.isZero(change)) continue;
      const row = this.#touched.items[change];
      if (relation.field(row, SLOT) === 0) this.#open(row);
      sums.addFrom(this.slotOf(row), this.#changes, change);
      this.changed.push(row);
      const present = sums.get(this.slotOf(row), COUNT) !== 0;
      if (present === relation.isPresent(row)) continue;
      if (present) relation.enter(row);
      else relation.leave(row);
      relation.settle(row);
    }
    relation.seal();
  }

  read(row: number, version: Version, into: Exact[]): Exact[] {
    const change = this.relation.field(row, CHANGE) - 1;
    if (version === 'change') return this.#changes.read(change, into);
    this.sums.read(this.slotOf(row), into);
    if (version === 'new' || change < 0) return into;
    for (let i = 0; i < this.ring.width; i++)
      into[i] = exactly.subtract(into[i], this.#changes.get(change, i));
    return into;
  }

  commit(): void {
    const { relation } = this;
    if (this.#touched.length === 0) return;
    for (let i = 0; i < this.#touched.length; i++) relation.setField(this.#touched.items[i], CHANGE, 0);
    for (let i = 0; i < relation.leaving.length; i++) {
      const slot = this.slotOf(relation.leaving.items[i]);
      this.sums.zero(slot);
      this.#freeSlots.push(slot);
    }
    this.#touched.clear();
    this.changed.clear();
    this.#changes.reset();
    relation.commit();
    if (relation.size > 0) return;
    this.sums.reset();
    this.#freeSlots.reset();
    this.#slots = 0;
  }

  #open(row: number): void {
    const slot = this.#freeSlots.length > 0 ? this.#freeSlots.pop() : this.#slots++;
    this.sums.zero(slot);
    this.relation.setField(row, SLOT, slot + 1);
  }
}
