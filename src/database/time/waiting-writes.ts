import { type Batch, STEP_WIDTH } from '../../protocol/index.js';
import {
  BinaryHeap,
  type Archive,
  compareText,
  DirtySet,
  type Memory,
  type Persistent,
} from '../../values/index.js';
import { sizeOf } from '../transactions/commands.js';

export interface WaitingWrite {
  readonly time: number;
  readonly writer: string;
  readonly sequence: number;
  readonly batch: Batch;
}

/** The writes that wait for the frontier, in the order in which they will commit. */
export class WaitingWrites implements Persistent {
  bytes = 0;
  operations = 0;
  readonly #memory: Memory;
  /** A write keeps its slot, so that only one checkpoint has to copy it. */
  #slots: (WaitingWrite | undefined)[] = [];
  #vacant: number[] = [];
  readonly #dirty = new DirtySet();
  readonly #order = new BinaryHeap<number>((a, b) => precedes(this.#slots[a]!, this.#slots[b]!));

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  get size(): number {
    return this.#order.size;
  }

  /** The event time of the first write, or `Infinity` if none is waiting. */
  get due(): number {
    return this.size > 0 ? this.#slots[this.#order.first!]!.time : Infinity;
  }

  /** The writes, in no particular order. */
  all(): WaitingWrite[] {
    return this.#slots.filter((write) => write !== undefined);
  }

  add(write: WaitingWrite): void {
    const slot = this.#vacant.pop() ?? this.#slots.length;
    this.#slots[slot] = write;
    this.#dirty.mark(slot);
    this.#enqueue(slot);
  }

  take(): WaitingWrite {
    const slot = this.#order.first!;
    const write = this.#slots[slot]!;
    this.#order.remove(0);
    this.#count(write.batch, -1);
    this.#slots[slot] = undefined;
    this.#dirty.mark(slot);
    this.#vacant.push(slot);
    if (this.size === 0) [this.#slots, this.#vacant] = [[], []];
    return write;
  }

  persist(archive: Archive): void {
    const extent = { length: this.#slots.length, dirty: this.#dirty };
    const slots = this.#slots;
    archive.objects(
      'writes',
      extent,
      { at: (slot) => slots[slot] },
      {
        expect: (length) => (slots.length = length),
        put: (slot, write) => (slots[slot] = write),
      },
    );
    if (!archive.loading) return;
    for (let slot = 0; slot < slots.length; slot++) {
      if (slots[slot]) this.#enqueue(slot);
      else this.#vacant.push(slot);
    }
  }

  #enqueue(slot: number): void {
    this.#order.add(slot);
    this.#count(this.#slots[slot]!.batch, 1);
  }

  #count(batch: Batch, sign: number): void {
    const bytes = sign * sizeOf(batch);
    this.#memory.charge(bytes);
    this.bytes += bytes;
    this.operations += (sign * batch.steps.length) / STEP_WIDTH;
  }
}

export function precedes(a: WaitingWrite, b: WaitingWrite): boolean {
  if (a.time !== b.time) return a.time < b.time;
  return a.writer === b.writer ? a.sequence < b.sequence : compareText(a.writer, b.writer) < 0;
}
