import { FactflowError, type Row, type Subscription, type Update } from '../../src/protocol/index.js';
import { decodeRows, type SubscribeResponse } from '../../src/protocol/wire/index.js';
import type { Responses } from './responses.js';

type Result = IteratorResult<Update, undefined>;
const DONE: Result = { done: true, value: undefined };

export class RemoteSubscription implements Subscription {
  readonly #onClose: () => void;
  #responses: Responses<SubscribeResponse> | undefined;
  /** The first message, which is read ahead to learn that the server has taken its snapshot. */
  #first: SubscribeResponse | undefined;
  /** The start, and then the latest read: each read waits for the one before. */
  #latest: Promise<unknown>;
  #failure: Error | undefined;
  #closed = false;

  /** `schedule` calls `start` when it is this subscription's turn. */
  constructor(
    schedule: (start: (open: () => Responses<SubscribeResponse>) => Promise<void>) => Promise<void>,
    onClose: () => void,
  ) {
    this.#onClose = onClose;
    this.#latest = schedule(async (open) => {
      if (this.#closed) return;
      this.#responses = open();
      this.#first = await this.#responses.next();
    }).catch((error: Error) => (this.#failure = error));
  }

  next(): Promise<Result> {
    const result = this.#latest.then(() => this.#read());
    this.#latest = result.catch(() => undefined);
    return result;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#onClose();
    await this.#responses?.cancel();
  }

  async return(): Promise<Result> {
    await this.close();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #read(): Promise<Result> {
    try {
      if (this.#failure) throw this.#failure;
      return this.#closed ? DONE : { done: false, value: await this.#assemble() };
    } catch (error) {
      if (this.#closed) return DONE;
      await this.close();
      throw error;
    }
  }

  async #assemble(): Promise<Update> {
    const [added, removed]: Row[][] = [[], []];
    for (;;) {
      const chunk = this.#first ?? (await this.#responses!.next());
      this.#first = undefined;
      if (!chunk) throw new FactflowError('UNAVAILABLE', 'the server ended the subscription');
      decodeRows(chunk.packedAdded, added);
      decodeRows(chunk.packedRemoved, removed);
      const { tx, cursor, snapshot, warnings, more } = chunk;
      if (!more) return { tx: Number(tx), cursor, snapshot, added, removed, warnings };
    }
  }
}
