import { randomBytes } from 'node:crypto';
import type { ClientDuplexStream } from '@grpc/grpc-js';
import {
  FactflowError,
  type Identity,
  MAX_ID_SECONDS,
  toFactflowError,
  toIdentity,
} from '../../src/protocol/index.js';
import {
  fromRefusal,
  type TransactStreamRequest,
  type TransactStreamResponse,
} from '../../src/protocol/wire/index.js';
import { fromStatus } from '../../src/protocol/wire/status.js';
import type { Connection } from './connection.js';
import { Outage } from './outage.js';

/** An open stream keeps the process alive, so an idle one is closed. */
const IDLE_MS = 500;
/** The server remembers the client's own ids for this much longer than the client's patience. */
const SPARE_SECONDS = 300;

type Chunk = Partial<TransactStreamRequest>;
type Stream = ClientDuplexStream<Chunk, TransactStreamResponse>;

interface Unanswered {
  readonly chunks: readonly Chunk[];
  readonly identity: Identity | undefined;
  readonly resolve: (response: TransactStreamResponse) => void;
  readonly reject: (error: FactflowError) => void;
  /** When it was first sent. */
  sent?: number;
}

/**
 * Sends transactions, writes and advances down one stream, which answers several times sooner than a call for each would. If the stream is
 * lost, all that are unanswered go down a new one, in order and under the same ids, so each commits once.
 */
export class TransactionStream {
  readonly #connection: Connection;
  readonly #outage: Outage;
  readonly #session = randomBytes(16).toString('base64url');
  #stream: Stream | undefined;
  /** By the number of each transaction, in order. */
  readonly #unanswered = new Map<number, Unanswered>();
  #count = 0;
  #waitingForServer = false;
  #idle: NodeJS.Timeout | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.#outage = new Outage(connection);
  }

  /** `made` is when the caller asked for it. */
  send(chunks: readonly Chunk[], id: string | undefined, made: number): Promise<TransactStreamResponse> {
    this.#outage.made = made;
    return new Promise((resolve, reject) => {
      const transaction = {
        chunks,
        identity: id === undefined ? this.#ownIdentity() : toIdentity(id),
        resolve,
        reject,
      };
      if (!this.#waitingForServer) this.#write(transaction);
      this.#unanswered.set(this.#count++, transaction);
    });
  }

  /** Requires that every transaction has been answered. */
  close(): void {
    clearTimeout(this.#idle);
    this.#stream?.end();
    this.#stream = undefined;
  }

  #ownIdentity(): Identity | undefined {
    const { patience } = this.#connection;
    const seconds = Math.min(Math.ceil(patience / 1000) + SPARE_SECONDS, MAX_ID_SECONDS);
    return patience > 0 ? { id: `${this.#session}.${this.#count}`, seconds, resent: false, attempt: 0 } : undefined;
  }

  #write(transaction: Unanswered): void {
    const { chunks, identity, sent } = transaction;
    const stream = this.#stream ?? this.#open();
    const fields = { id: identity?.id ?? '', idSeconds: identity?.seconds ?? 0, resent: sent !== undefined };
    chunks.forEach((chunk, i) =>
      stream.write(chunk.advance ? chunk : { ...chunk, ...fields, more: i < chunks.length - 1 }),
    );
    transaction.sent ??= Date.now();
  }

  #open(): Stream {
    const stream = (this.#stream = this.#connection.duplex('TransactStream') as Stream);
    const lose = (error: FactflowError): void => void (this.#stream === stream && this.#recover(error));
    stream.on(
      'data',
      (response: TransactStreamResponse) => this.#stream === stream && this.#answer(response),
    );
    stream.on('error', (error) => lose(fromStatus(error)));
    stream.on('status', () =>
      lose(new FactflowError('UNAVAILABLE', 'the server ended the stream of transactions')),
    );
    this.#idle = setTimeout(() => this.#unanswered.size === 0 && this.close(), IDLE_MS).unref();
    return stream;
  }

  #answer(response: TransactStreamResponse): void {
    const oldest = this.#count - this.#unanswered.size;
    const transaction = this.#unanswered.get(oldest);
    this.#unanswered.delete(oldest);
    this.#outage.end();
    if (response.refusal) transaction?.reject(fromRefusal(response.refusal));
    else transaction?.resolve(response);
    if (this.#unanswered.size === 0) this.#idle?.refresh();
  }

  async #recover(cause: FactflowError): Promise<void> {
    this.close();
    if (this.#unanswered.size === 0) return;
    if (!this.#connection.isLost(cause)) return this.#abandon(cause);
    this.#waitingForServer = true;
    try {
      await this.#outage.wait(cause);
      if ([...this.#unanswered.values()].some(mayBeForgotten)) throw cause;
      for (const transaction of this.#unanswered.values()) this.#write(transaction);
    } catch (error) {
      const advice =
        'the transaction may or may not have been committed; one with an id is safe to send again';
      const { code, message, reason } = toFactflowError(error);
      this.#abandon(new FactflowError(code, `${message}: ${advice}`, { reason }));
    } finally {
      this.#waitingForServer = false;
    }
  }

  #abandon(error: FactflowError): void {
    for (const { reject } of this.#unanswered.values()) reject(error);
    this.#unanswered.clear();
    this.#outage.forget();
  }
}

/** Whether the server may no longer know the id, so that a copy could commit a second time. */
function mayBeForgotten({ identity, sent }: Unanswered): boolean {
  return sent !== undefined && Date.now() - sent > 1000 * ((identity?.seconds ?? 0) - SPARE_SECONDS / 2);
}
