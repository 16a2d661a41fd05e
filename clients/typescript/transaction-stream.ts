import type { ClientDuplexStream } from '@grpc/grpc-js';
import { type Commit, FactflowError } from '../../src/protocol/index.js';
import {
  fromRefusal,
  fromStatus,
  type Operations,
  type TransactStreamRequest,
  type TransactStreamResponse,
} from '../../src/protocol/wire/index.js';
import type { Connection } from './connection.js';

/** An open stream keeps the process alive, so an idle one is closed. */
const IDLE_MS = 500;

interface Waiter {
  readonly resolve: (commit: Commit) => void;
  readonly reject: (error: FactflowError) => void;
}

/** Sends transactions down one stream, which answers several times sooner than a call for each would. */
export class TransactionStream {
  readonly #connection: Connection;
  #stream: ClientDuplexStream<TransactStreamRequest, TransactStreamResponse> | undefined;
  /** By the number of each transaction on the stream. */
  readonly #waiters = new Map<number, Waiter>();
  #sent = 0;
  #idle: NodeJS.Timeout | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  send(chunks: readonly Operations[], id = ''): Promise<Commit> {
    const stream = this.#stream ?? this.#open();
    chunks.forEach((chunk, i) => stream.write({ ...chunk, id, more: i < chunks.length - 1 }));
    return new Promise((resolve, reject) => this.#waiters.set(this.#sent++, { resolve, reject }));
  }

  /** Requires that every transaction has been answered. */
  close(): void {
    clearTimeout(this.#idle);
    this.#stream?.end();
    this.#stream = undefined;
  }

  #open(): ClientDuplexStream<TransactStreamRequest, TransactStreamResponse> {
    const stream = (this.#stream = this.#connection.duplex('TransactStream'));
    const abandon = (error: FactflowError): void => {
      if (this.#stream !== stream) return;
      for (const { reject } of this.#waiters.values()) reject(error);
      this.#waiters.clear();
      this.close();
    };
    stream.on(
      'data',
      (response: TransactStreamResponse) => this.#stream === stream && this.#answer(response),
    );
    stream.on('error', (error) => abandon(lostOr(fromStatus(error))));
    stream.on('status', () =>
      abandon(new FactflowError('UNAVAILABLE', 'the server ended the stream of transactions')),
    );
    this.#idle = setTimeout(() => this.#waiters.size === 0 && this.close(), IDLE_MS).unref();
    return stream;
  }

  #answer({ tx, refusal }: TransactStreamResponse): void {
    const oldest = this.#sent - this.#waiters.size;
    const waiter = this.#waiters.get(oldest);
    this.#waiters.delete(oldest);
    if (refusal) waiter?.reject(fromRefusal(refusal));
    else waiter?.resolve({ tx: Number(tx) });
    if (this.#waiters.size === 0) this.#idle?.refresh();
  }
}

function lostOr(error: FactflowError): FactflowError {
  if (error.code !== 'UNAVAILABLE' && error.code !== 'CANCELLED') return error;
  const advice = 'the transaction may or may not have been committed; one with an id is safe to send again';
  return new FactflowError('UNAVAILABLE', `${error.message}: ${advice}`);
}
