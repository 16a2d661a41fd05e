import { type FactflowError, type Row, type Subscription, toEdn, type Update } from '../protocol/index.js';

/** A reader with more than this waiting has fallen behind, and its updates are merged. */
const MAX_WAITING_UPDATES = 1024;
const MAX_WAITING_ROWS = 250_000;

type Result = IteratorResult<Update, undefined>;
const DONE: Result = { done: true, value: undefined };

/** Several updates as one. A row that came and went is in neither set, so it never outgrows two results. */
class Merged {
  readonly #added = new Map<string, Row>();
  readonly #removed = new Map<string, Row>();
  readonly #warnings = new Set<string>();
  #position = { tx: 0, cursor: '' };

  absorb({ tx, cursor, added, removed, warnings }: Update): void {
    const toggle = (rows: readonly Row[], into: Map<string, Row>, opposite: Map<string, Row>): void => {
      for (const row of rows) {
        const key = toEdn(row);
        if (!opposite.delete(key)) into.set(key, row);
      }
    };
    toggle(removed, this.#removed, this.#added);
    toggle(added, this.#added, this.#removed);
    for (const warning of warnings) this.#warnings.add(warning);
    this.#position = { tx, cursor };
  }

  toUpdate(): Update {
    const [added, removed] = [[...this.#added.values()], [...this.#removed.values()]];
    return { ...this.#position, snapshot: false, added, removed, warnings: [...this.#warnings] };
  }
}

/** The updates on their way to one reader. The database never waits for it. */
export class Outbox implements Subscription {
  readonly #onClose: () => Promise<void>;
  #waiting: Update[] = [];
  #waitingRows = 0;
  /** All that came after `#waiting`, once the reader has fallen behind. */
  #merged: Merged | undefined;
  readonly #readers: ((result: Result | Promise<Result>) => void)[] = [];
  #ended = false;
  #failure: FactflowError | undefined;

  constructor(onClose: () => Promise<void>) {
    this.#onClose = onClose;
  }

  get ended(): boolean {
    return this.#ended;
  }

  push(value: Update): void {
    if (this.#ended) return;
    const reader = this.#readers.shift();
    if (reader) return reader({ done: false, value });
    if (this.#waiting.length >= MAX_WAITING_UPDATES || this.#waitingRows > MAX_WAITING_ROWS)
      this.#startMerging();
    if (this.#merged) return this.#merged.absorb(value);
    this.#waiting.push(value);
    this.#waitingRows += weight(value);
  }

  /** The reader gets what is waiting, and then the failure if there is one. */
  end(failure?: FactflowError): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = failure;
    for (const reader of this.#readers.splice(0)) reader(this.next());
  }

  next(): Promise<Result> {
    const value = this.#take();
    if (value) return Promise.resolve({ done: false, value });
    if (!this.#ended) return new Promise((resolve) => this.#readers.push(resolve));
    const failure = this.#failure;
    this.#failure = undefined;
    return failure ? Promise.reject(failure) : Promise.resolve(DONE);
  }

  close(): Promise<void> {
    this.#waiting = [];
    this.#merged = this.#failure = undefined;
    this.end();
    return this.#onClose();
  }

  async return(): Promise<Result> {
    await this.close();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #take(): Update | undefined {
    const first = this.#waiting.shift();
    if (first) {
      this.#waitingRows -= weight(first);
      return first;
    }
    const merged = this.#merged?.toUpdate();
    this.#merged = undefined;
    return merged;
  }

  #startMerging(): void {
    this.#merged = new Merged();
    for (const update of this.#waiting.splice(this.#waiting[0].snapshot ? 1 : 0)) this.#merged.absorb(update);
    this.#waitingRows = 0;
  }
}

function weight({ snapshot, added, removed }: Update): number {
  return snapshot ? 0 : added.length + removed.length;
}
