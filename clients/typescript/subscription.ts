import { FactflowError, type Row, type Subscription, type Update } from '../../src/protocol/index.js';
import { decodeRows, type SubscribeResponse } from '../../src/protocol/wire/index.js';
import type { Responses } from './responses.js';

type Result = IteratorResult<Update, undefined>;
const DONE: Result = { done: true, value: undefined };

/** Must call `cancel`, and resolve once the server knows. */
type OnClose = (cancel: () => Promise<void>) => Promise<void>;

export class RemoteSubscription implements Subscription {
  readonly #onClose: OnClose;
  #responses: Responses<SubscribeResponse> | undefined;
  /** The first message, which is read ahead to learn that the server has taken its snapshot. */
  #first: SubscribeResponse | undefined;
  #started: Promise<unknown> = Promise.resolve();
  /** The start, and then the latest read: each read waits for the one before. */
  #latest: Promise<unknown> = Promise.resolve();
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;

  constructor(onClose: OnClose) {
    this.#onClose = onClose;
  }

  /** Makes reads wait for a start, and fail if it does. */
  awaits(start: Promise<void>): void {
    this.#latest = this.#started = start.catch((error: Error) => (this.#failure = error));
  }

  /** Resolves once the server has answered. */
  async start(call: () => Responses<SubscribeResponse>): Promise<void> {
    if (this.#closing) return;
    this.#responses = call();
    this.#first = await this.#responses.next();
  }

  next(): Promise<Result> {
    const result = this.#latest.then(() => this.#read());
    this.#latest = result.catch(() => undefined);
    return result;
  }

  /** grpc-js loses a cancellation that comes before the call is on the wire, so this waits for the start. */
  close(): Promise<void> {
    return (this.#closing ??= this.#onClose(async () => {
      await this.#started;
      this.#responses?.cancel();
    }));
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
      return this.#closing ? DONE : { done: false, value: await this.#assemble() };
    } catch (error) {
      if (this.#closing) return DONE;
      void this.close();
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
      if (more) continue;
      const update = { tx: Number(tx), cursor, snapshot, added, removed, warnings };
      return chunk.factors.length > 0
        ? { ...update, factors: chunk.factors.map(({ columns }) => columns) }
        : update;
    }
  }
}
