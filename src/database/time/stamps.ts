import { type ResourceScope, NO_ROW, type Table } from '../../arrangements/index.js';
import { type Archive, BinaryHeap, type Persistent } from '../../values/index.js';

/** The clock that measures a fact's age: wall-clock time or event time. Checkpoints store these numbers. */
export const Clock = { wall: 0, event: 1 } as const;
export type Clock = (typeof Clock)[keyof typeof Clock];

/** The time at which a fact was last added. */
export interface Stamp {
  readonly clock: Clock;
  readonly time: number;
}

const [HIGH, LOW, CLOCK] = [0, 1, 2];
const BASE = 2 ** 30;
/** The memory that one entry of a heap takes. */
const ITEM_BYTES = 8;

/** The stamps of one attribute's facts. A heap for each clock finds the oldest. */
export class Stamps implements Persistent {
  /** Whether any of the attribute's facts has ever been stamped by the wall clock. */
  usesWall = false;
  readonly #scope: ResourceScope;
  readonly #table: Table;
  /** For each clock, the rows of `#table`, oldest first. */
  readonly #heaps: readonly BinaryHeap<number>[];
  /** For each row, its index in its heap. */
  #places: Int32Array;

  /** Takes ownership of `scope`. */
  constructor(scope: ResourceScope) {
    this.#scope = scope;
    this.#table = scope.table(2, CLOCK + 1);
    this.#places = scope.memory.allocate(Int32Array, 0);
    this.#heaps = Object.values(Clock).map(
      () =>
        new BinaryHeap<number>(
          (a, b) => this.#timeOf(a) < this.#timeOf(b),
          (row, place) => (this.#places[row] = place),
        ),
    );
  }

  /** The time of the oldest stamp on a clock, or `Infinity` if there is none. */
  oldest(clock: Clock): number {
    const row = this.#heaps[clock].first;
    return row === undefined ? Infinity : this.#timeOf(row);
  }

  get(fact: Int32Array): Stamp | undefined {
    const row = this.#table.find(fact);
    return row === NO_ROW ? undefined : { clock: this.#clockOf(row), time: this.#timeOf(row) };
  }

  set(fact: Int32Array, { clock, time }: Stamp): void {
    const table = this.#table;
    const { size } = table;
    const row = table.intern(fact);
    if (table.size === size) this.#removeFromHeap(row);
    this.usesWall ||= clock === Clock.wall;
    const high = Math.floor(time / BASE);
    table.setField(row, HIGH, high);
    table.setField(row, LOW, time - high * BASE);
    table.setField(row, CLOCK, clock);
    this.#addToHeap(row);
  }

  delete(fact: Int32Array): void {
    const row = this.#table.find(fact);
    if (row !== NO_ROW) this.#drop(row);
  }

  /** Copies the fact with the oldest stamp on a clock into `fact`. */
  peek(clock: Clock, fact: Int32Array): void {
    const row = this.#heaps[clock].first!;
    for (let column = 0; column < fact.length; column++) fact[column] = this.#table.cell(row, column);
  }

  /** As `peek`, and removes the stamp. */
  take(clock: Clock, fact: Int32Array): void {
    this.peek(clock, fact);
    this.#drop(this.#heaps[clock].first!);
  }

  persist(archive: Archive): void {
    this.#table.persist(archive);
    this.usesWall = archive.value('wall', this.usesWall);
    if (archive.loading) for (const row of this.#table.usedRows()) this.#addToHeap(row);
  }

  release(): void {
    this.#scope.release();
  }

  #timeOf(row: number): number {
    return this.#table.field(row, HIGH) * BASE + this.#table.field(row, LOW);
  }

  #clockOf(row: number): Clock {
    return this.#table.field(row, CLOCK) as Clock;
  }

  #addToHeap(row: number): void {
    const { memory } = this.#scope;
    this.#places = memory.reserve(this.#places, row + 1);
    memory.charge(ITEM_BYTES);
    this.#heaps[this.#clockOf(row)].add(row);
  }

  #removeFromHeap(row: number): void {
    this.#scope.memory.charge(-ITEM_BYTES);
    this.#heaps[this.#clockOf(row)].remove(this.#places[row]);
  }

  #drop(row: number): void {
    this.#removeFromHeap(row);
    this.#table.delete(row);
    if (this.#table.size === 0) this.#places = this.#scope.memory.resize(this.#places, 0);
  }
}
