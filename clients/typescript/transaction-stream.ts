import { randomBytes, randomInt } from 'node:crypto';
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
import { Failover } from './failover.js';
import type { Servers } from './servers.js';

/** An open stream keeps the process alive, so an idle stream is closed after this long. */
const IDLE_MS = 500;
/** The server is asked to remember a generated id for the retry period plus this margin. */
const ID_MARGIN_SECONDS = 300;
/** An `attempt` is a 32-bit number other than 0. */
const ATTEMPTS = 2 ** 32 - 1;

type Chunk = Partial<TransactStreamRequest>;
type Stream = ClientDuplexStream<Chunk, TransactStreamResponse>;

interface Unanswered {
  readonly chunks: readonly Chunk[];
  readonly identity: Identity | undefined;
  readonly resolve: (response: TransactStreamResponse) => void;
  readonly reject: (error: FactflowError) => void;
  /** When the request was first sent, in milliseconds since 1970. */
  sent?: number;
}

/**
 * Sends transactions, writes and advances on one stream, which is several times faster than a unary call for each. If
 * the stream fails, the unanswered requests are resent on a new stream, in order and under the same ids, so each
 * commits once. A working stream moves to a higher-ranked server only while no request is unanswered, since two streams
 * would not keep the order.
 */
export class TransactionStream {
  readonly #servers: Servers;
  readonly #failover: Failover;
  readonly #session = randomBytes(16).toString('base64url');
  readonly #firstAttempt = randomInt(ATTEMPTS);
  #stream: Stream | undefined;
  #connection!: Connection;
  /** The requests that await a response, keyed by sequence number, oldest first. */
  readonly #unanswered = new Map<number, Unanswered>();
  #count = 0;
  #waitingForServer = false;
  #idle: NodeJS.Timeout | undefined;

  constructor(servers: Servers) {
    this.#servers = servers;
    this.#failover = new Failover(servers);
  }

  /** `calledAt` is when the application made the call, by `performance.now()`. */
  send(chunks: readonly Chunk[], id: string | undefined, calledAt: number): Promise<TransactStreamResponse> {
    this.#failover.calledAt = calledAt;
    if (this.#unanswered.size === 0 && this.#connection !== (this.#failover.preferred ?? this.#connection))
      this.close();
    return new Promise((resolve, reject) => {
      const transaction = { chunks, identity: this.#identify(id), resolve, reject };
      if (this.#stream) this.#write(this.#stream, transaction);
      this.#unanswered.set(this.#count++, transaction);
      if (!this.#stream && !this.#waitingForServer) void this.#start();
    });
  }

  /** Call this only after every transaction has been answered. */
  close(): void {
    clearTimeout(this.#idle);
    this.#stream?.end();
    this.#stream = undefined;
  }

  #identify(id: string | undefined): Identity | undefined {
    const attempt = 1 + ((this.#firstAttempt + this.#count) % ATTEMPTS);
    if (id !== undefined) return toIdentity(id, { attempt });
    const { retryMs } = this.#servers;
    const seconds = Math.min(Math.ceil(retryMs / 1000) + ID_MARGIN_SECONDS, MAX_ID_SECONDS);
    return retryMs > 0
      ? { id: `${this.#session}.${this.#count}`, seconds, resent: false, attempt }
      : undefined;
  }

  #write(stream: Stream, transaction: Unanswered): void {
    const { chunks, identity, sent } = transaction;
    const { id = '', seconds: idSeconds = 0, attempt = 0 } = identity ?? {};
    const fields = { id, idSeconds, attempt, resent: sent !== undefined };
    chunks.forEach((chunk, i) =>
      stream.write(chunk.advance ? chunk : { ...chunk, ...fields, more: i < chunks.length - 1 }),
    );
    transaction.sent ??= Date.now();
  }

  #open(connection: Connection): Stream {
    const stream = (this.#stream = connection.duplex('TransactStream') as Stream);
    this.#connection = connection;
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
    this.#failover.onSuccess(this.#connection);
    if (response.refusal) transaction?.reject(fromRefusal(response.refusal));
    else transaction?.resolve(response);
    if (this.#unanswered.size === 0) this.#idle?.refresh();
  }

  #recover(cause: FactflowError): void {
    const stream = this.#stream;
    this.#stream = undefined;
    clearTimeout(this.#idle);
    // Cancel the stream. If it were only ended, the server would go on to commit the requests that it has received.
    stream?.cancel();
    if (!this.#servers.isRetryable(cause)) return this.#abandon(cause);
    this.#failover.onFailure(this.#connection, cause);
    if (this.#unanswered.size === 0) this.#failover.reset();
    else void this.#start(cause);
  }

  /** Sends unanswered requests on a new stream. `loss` is the old stream's failure, if it had requests in flight. */
  async #start(loss?: FactflowError): Promise<void> {
    this.#waitingForServer = true;
    try {
      const connection = await this.#failover.choose();
      if (loss && [...this.#unanswered.values()].some(mayBeForgotten)) throw loss;
      const stream = this.#open(connection);
      for (const transaction of this.#unanswered.values()) this.#write(stream, transaction);
    } catch (error) {
      const failure = toFactflowError(error);
      this.#abandon(loss || failure.code === 'UNAVAILABLE' ? inDoubt(failure) : failure);
    } finally {
      this.#waitingForServer = false;
    }
  }

  #abandon(error: FactflowError): void {
    for (const { reject } of this.#unanswered.values()) reject(error);
    this.#unanswered.clear();
    this.#failover.reset();
  }
}

function inDoubt({ code, message, reason }: FactflowError): FactflowError {
  const advice = 'the transaction may or may not have been committed; one with an id is safe to send again';
  return new FactflowError(code, `${message}: ${advice}`, { reason });
}

/** Whether the server may no longer know the id, so that a copy could commit a second time. */
function mayBeForgotten({ identity, sent }: Unanswered): boolean {
  return sent !== undefined && Date.now() - sent > 1000 * ((identity?.seconds ?? 0) - ID_MARGIN_SECONDS / 2);
}
