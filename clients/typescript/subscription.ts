import { FactflowError, type Row, type Subscription, type Update } from '../../src/protocol/index.js';
import { decodeFrontier, decodeRows, type SubscribeResponse } from '../../src/protocol/wire/index.js';
import type { Connection } from './connection.js';
import { Failover } from './failover.js';
import type { Messages } from './responses.js';
import type { Servers } from './servers.js';

type Result = IteratorResult<Update, undefined>;
const DONE: Result = { done: true, value: undefined };

/** `cancelled` resolves once the server has confirmed the cancellation. */
type OnClose = (cancelled: Promise<void>) => Promise<void>;

/** What a subscription needs in order to start, and to resume on another server. */
export interface Feed {
  readonly after: string | undefined;
  readonly progress: boolean;
  /** The servers, in the order in which to try them. */
  readonly ranking: readonly Connection[];
  /** Starts a call that asks for bookmarks, which are empty updates that only carry a newer cursor. */
  readonly call: (connection: Connection, after: string | undefined) => Messages<SubscribeResponse>;
}

/** A subscription that survives lost connections: when a call fails, a new call resumes from the last cursor. */
export class RemoteSubscription implements Subscription {
  readonly #onClose: OnClose;
  readonly #servers: Servers;
  #failover!: Failover;
  #feed!: Feed;
  #cursor: string | undefined;
  /** The server of the latest call. */
  #connection: Connection | undefined;
  #messages: Messages<SubscribeResponse> | undefined;
  /** The first message of a snapshot, which is read ahead to learn that the server accepted the subscription. */
  #first: SubscribeResponse | undefined;
  /** The promise that the next read waits for: first the subscription's start, and then the previous read. */
  #latest: Promise<unknown> = Promise.resolve();
  readonly #calledAt = performance.now();
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;

  constructor(servers: Servers, onClose: OnClose) {
    this.#servers = servers;
    this.#onClose = onClose;
  }

  /** Makes reads wait for `start`, and fail if `start` rejects. */
  setStart(start: Promise<void>): void {
    this.#latest = start.catch((error: Error) => (this.#failure = error));
  }

  /** Resolves once the server has answered. */
  start(feed: Feed): Promise<void> {
    this.#feed = feed;
    this.#failover = new Failover(this.#servers, { ranking: feed.ranking });
    this.#failover.calledAt = this.#calledAt;
    this.#cursor = feed.after;
    return this.#connect();
  }

  next(): Promise<Result> {
    const result = this.#latest.then(() => this.#read());
    this.#latest = result.catch(() => undefined);
    return result;
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#onClose(this.#messages?.cancel() ?? Promise.resolve()));
  }

  async return(): Promise<Result> {
    await this.close();
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #connect(): Promise<void> {
    for (;;) {
      const connection = await this.#failover.choose(() => !this.#closing);
      if (this.#closing) return;
      try {
        this.#messages = this.#feed.call(connection, this.#cursor);
        this.#connection = connection;
        const first = await this.#messages.next();
        this.#first = this.#cursor === undefined ? first : undefined;
        return this.#failover.onSuccess(connection);
      } catch (error) {
        if (!this.#servers.isRetryable(error)) throw error;
        if (!this.#closing) this.#failover.onFailure(connection, error);
      }
    }
  }

  async #read(): Promise<Result> {
    try {
      if (this.#failure) throw this.#failure;
      while (!this.#closing) {
        const update = await this.#assemble().catch((error: unknown) => this.#reconnect(error));
        if (!update) continue;
        this.#cursor = update.cursor || undefined;
        if (this.#feed.progress || !isBookmark(update)) return { done: false, value: update };
      }
      return DONE;
    } catch (error) {
      if (this.#closing) return DONE;
      void this.close();
      // Report this client's own cursor, since the server's may be past updates that were never read.
      const { code, message, reason } = error as FactflowError;
      throw reason === 'READER_STALLED'
        ? new FactflowError(code, message, { reason, cursor: this.#cursor })
        : error;
    }
  }

  async #reconnect(error: unknown): Promise<undefined> {
    if (this.#closing || !this.#servers.isRetryable(error)) throw error;
    this.#failover.onFailure(this.#connection!, error);
    await this.#connect();
  }

  async #assemble(): Promise<Update> {
    const [added, removed]: Row[][] = [[], []];
    for (;;) {
      const chunk = this.#first ?? (await this.#messages!.next());
      this.#first = undefined;
      if (!chunk) throw new FactflowError('UNAVAILABLE', 'the server ended the subscription');
      decodeRows(chunk.packedAdded, added);
      decodeRows(chunk.packedRemoved, removed);
      const { tx, cursor, snapshot, warnings, more } = chunk;
      if (more) continue;
      const update = { tx: Number(tx), cursor, snapshot, added, removed, warnings, ...decodeFrontier(chunk) };
      return chunk.factors.length > 0
        ? { ...update, factors: chunk.factors.map(({ columns }) => columns) }
        : update;
    }
  }
}

function isBookmark({ snapshot, added, removed, warnings }: Update): boolean {
  return !snapshot && added.length + removed.length + warnings.length === 0;
}
