import {
  FactflowError,
  type Limits,
  overLimit,
  type Subscription,
  type Update,
  weigh,
} from '../../protocol/index.js';
import { heapIsFull } from '../../values/index.js';
import { heapGauge } from '../../workers/index.js';
import { MergedUpdates } from './merged-updates.js';
import type { UpdateQueue } from './subscriber.js';

/** A reader with more updates or rows waiting than this has fallen behind, and its updates are merged. */
const MAX_WAITING_UPDATES = 1024;
const MAX_WAITING_ROWS = 250_000;
/** When the heap is full, a reader is cut off if it has several updates waiting that total more than this. */
const SHED_BYTES = 2 ** 20;

type Result = IteratorResult<Update, undefined>;
const DONE: Result = { done: true, value: undefined };

/** The queue of updates for one subscription's reader. The database never waits for the reader. */
export class Outbox implements Subscription, UpdateQueue {
  readonly #limits: Limits;
  readonly #onClose: () => Promise<void>;
  /** The updates that a resumed subscription missed, latest first. */
  #missed: Update[] = [];
  #waiting: Update[] = [];
  #waitingRows = 0;
  /** Once the reader has fallen behind, all updates after those in `#waiting`, merged into one. */
  #merged: MergedUpdates | undefined;
  readonly #readers: ((result: Result | Promise<Result>) => void)[] = [];
  /** The cursor of the last update that the reader took. */
  #cursor: string | undefined;
  #ended = false;
  /** Whether the reader must wait for `startWith`, and whether it will get no more updates, even queued ones. */
  #isHeld = false;
  #isAbandoned = false;
  #failure: FactflowError | undefined;

  constructor(limits: Limits, onClose: () => Promise<void>) {
    this.#limits = limits;
    this.#onClose = onClose;
  }

  get ended(): boolean {
    return this.#ended;
  }

  get isCatchingUp(): boolean {
    return this.#missed.length > 0;
  }

  get isAbandoned(): boolean {
    return this.#isAbandoned;
  }

  /** Whether the reader has taken all updates and asked for another. */
  get drained(): boolean {
    return this.#readers.length > 0 && !this.#isHeld;
  }

  get backlog(): { updates: number; rows: number; oldest: number | undefined } {
    const [missed, waiting, merged] = [this.#missed, this.#waiting, this.#merged];
    const rowsOf = (rows: number, { added, removed }: Update): number => rows + added.length + removed.length;
    return {
      updates: missed.length + waiting.length + (merged?.updates ?? 0),
      rows: missed.reduce(rowsOf, 0) + waiting.reduce(rowsOf, 0) + (merged?.size ?? 0),
      oldest: (missed.at(-1) ?? waiting.at(0))?.tx ?? merged?.first,
    };
  }

  /** Queues later updates without delivering them, until `startWith` gives those that come before them. */
  hold(cursor: string | undefined): void {
    [this.#isHeld, this.#cursor] = [!this.#isAbandoned, cursor];
  }

  /** Puts missed updates before all others. They are never merged, and do not count towards the waiting limits. */
  startWith(missed: readonly Update[], cursor: string | undefined): void {
    if (this.#isAbandoned) return;
    [this.#missed, this.#cursor, this.#isHeld] = [missed.toReversed(), cursor, false];
    for (const reader of this.#readers.splice(0)) reader(this.next());
  }

  push(value: Update): void {
    if (this.#ended) return;
    const reader = this.#isHeld ? undefined : this.#readers.shift();
    if (reader) return reader(this.#deliver(value));
    try {
      this.#enqueue(value);
    } catch (error) {
      if (!(error instanceof FactflowError)) throw error;
      this.#cutOff(error);
    }
  }

  /** Ends the subscription. The reader still gets the queued updates, and then the failure if there is one. */
  end(failure?: FactflowError): void {
    if (this.#ended) return;
    this.#ended = true;
    heapGauge.onPressure.delete(this.#shed);
    this.#failure = failure;
    if (!this.#isHeld) for (const reader of this.#readers.splice(0)) reader(this.next());
  }

  next(): Promise<Result> {
    const value = this.#isHeld ? undefined : this.#take();
    if (value) return Promise.resolve(this.#deliver(value));
    if (!this.#ended || this.#isHeld) return new Promise((resolve) => this.#readers.push(resolve));
    const failure = this.#failure;
    this.#failure = undefined;
    return failure ? Promise.reject(failure) : Promise.resolve(DONE);
  }

  close(): Promise<void> {
    return this.#drop(undefined);
  }

  /** Drops all queued updates, and ends the subscription with a failure, unless the reader has closed it. */
  abandon(failure: FactflowError): void {
    if (!this.#isAbandoned) void this.#drop(failure);
  }

  async return(): Promise<Result> {
    await this.close();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #deliver(value: Update): Result {
    this.#cursor = value.cursor;
    return { done: false, value };
  }

  /** Queues an update that the reader has not asked for yet. Throws if there is no room for it. */
  #enqueue(value: Update): void {
    if (this.#waiting.length >= MAX_WAITING_UPDATES || this.#waitingRows > MAX_WAITING_ROWS)
      this.#startMerging();
    if (this.#ended) return;
    if (this.#merged && this.#merged.size > this.#limits.readerRows)
      throw overLimit('the reader has fallen behind by more than', this.#limits, 'readerRows', 'row');
    if (this.#merged) return this.#merged.merge(value);
    this.#waiting.push(value);
    this.#waitingRows += waitingRowsOf(value);
    if (this.#waiting.length === 2) heapGauge.onPressure.add(this.#shed);
    if (this.#waiting.length >= 2) heapGauge.hasRoom(0);
  }

  readonly #shed = (): boolean => {
    const bytes = this.#waiting.reduce((sum, { added, removed }) => sum + weigh([added, removed]), 0);
    const isHeavy = this.#merged
      ? this.#merged.bytes > SHED_BYTES
      : this.#waiting.length >= 2 && bytes > SHED_BYTES;
    if (isHeavy) this.#cutOff(heapIsFull());
    return isHeavy;
  };

  /** Drops all queued updates and fails. The error has a cursor to resume from, unless the snapshot was never read. */
  #cutOff({ code, message }: FactflowError): void {
    const cursor = this.#cursor || undefined;
    const advice = `${message}: subscribe again${cursor ? " after this error's cursor" : ''}`;
    this.abandon(new FactflowError(code, advice, { reason: 'READER_STALLED', cursor }));
  }

  #drop(failure: FactflowError | undefined): Promise<void> {
    [this.#missed, this.#waiting, this.#merged] = [[], [], undefined];
    [this.#isAbandoned, this.#isHeld, this.#ended] = [true, false, false];
    this.end(failure);
    return this.#onClose();
  }

  #take(): Update | undefined {
    if (this.#missed.length > 0) return this.#missed.pop();
    const first = this.#waiting.shift();
    if (first) {
      this.#waitingRows -= waitingRowsOf(first);
      if (this.#waiting.length === 1 && !this.#merged) heapGauge.onPressure.delete(this.#shed);
      return first;
    }
    const merged = this.#merged?.toUpdate();
    if (merged) heapGauge.onPressure.delete(this.#shed);
    this.#merged = undefined;
    return merged;
  }

  #startMerging(): void {
    const merged = (this.#merged = new MergedUpdates());
    heapGauge.onPressure.add(this.#shed);
    for (const update of this.#waiting.splice(this.#waiting[0].snapshot ? 1 : 0)) merged.merge(update);
    this.#waitingRows = 0;
  }
}

function waitingRowsOf({ snapshot, added, removed }: Update): number {
  return snapshot ? 0 : added.length + removed.length;
}
