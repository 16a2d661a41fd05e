import { setTimeout as sleep } from 'node:timers/promises';
import {
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
} from '@nats-io/jetstream';
import { type NatsConnection, PermissionViolationError } from '@nats-io/transport-node';
import { FactflowError, messageOf } from '../../protocol/index.js';
import { dial, type Dialled, REQUEST_MS } from './dial.js';
import type { NatsOptions } from './options.js';

/** How long a failing request is retried. NATS 2.9 takes up to 9 seconds to call an election. */
const RETRY_FOR_MS = 15_000;
const RETRY_DELAY_MS = 100;

/** The JetStream error codes that this folder handles. */
export const ApiCode = {
  accountFull: 10002,
  serversFull: 10023,
  noMessage: 10037,
  messageTooLarge: 10054,
  streamExists: 10058,
  noStream: 10059,
  notStored: 10077,
  maxBytesRequired: 10113,
} as const;

export function hasCode(error: unknown, ...codes: readonly number[]): error is JetStreamApiError {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

/** A `WRITE_FAILED` error if a size limit made NATS reject a message before replicating it, otherwise undefined. */
export function refusalIfFull(error: unknown): FactflowError | undefined {
  const isFull =
    hasCode(error, ApiCode.accountFull, ApiCode.serversFull, ApiCode.messageTooLarge) ||
    (hasCode(error, ApiCode.notStored) && error.message.includes('maximum'));
  const refusal = `the log cannot be written (${messageOf(error)}), and nothing has changed`;
  return isFull ? new FactflowError('UNAVAILABLE', refusal, { reason: 'WRITE_FAILED' }) : undefined;
}

/** An error's message, corrected: the NATS client reports every request with no responder as JetStream being off. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace('jetstream is not enabled', 'no NATS server leads the stream');
}

/** One thread's connection to NATS. The connection is retried for ever, on any NATS server of the cluster. */
export class Link {
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly client: JetStreamClient;
  readonly options: NatsOptions;
  readonly prefix: string;
  readonly replicas: number;
  isConnected = true;
  /** How many requests have failed, plus how many times the connection was lost or restored. */
  disruptions = 0;

  private constructor({ connection, options }: Dialled, manager: JetStreamManager) {
    this.connection = connection;
    this.manager = manager;
    this.client = manager.jetstream();
    this.options = options;
    this.prefix = options.prefix;
    this.replicas = options.replicas ?? (connection.info?.cluster ? 3 : 1);
    void this.#follow();
  }

  static async open(options: NatsOptions): Promise<Link> {
    const dialled = await dial(options);
    return new Link(
      dialled,
      await jetstreamManager(dialled.connection, { checkAPI: false, timeout: REQUEST_MS }),
    );
  }

  /** Makes a request without retrying. It fails immediately while there is no connection. */
  async once<T>(request: () => Promise<T>): Promise<T> {
    if (!this.isConnected) throw new Error('there is no connection');
    return request();
  }

  /** Retries until success, a `FactflowError`, or `RETRY_FOR_MS` is spent. An attempt counts at most `REQUEST_MS`. */
  async persistently<T>(
    purpose: string,
    request: () => Promise<T>,
    isWanted = (): boolean => true,
  ): Promise<T> {
    for (let spent = 0; ; await sleep(RETRY_DELAY_MS)) {
      const began = performance.now();
      try {
        return await this.once(request);
      } catch (error) {
        if (error instanceof FactflowError) throw error;
        const denial = [error, (error as Error).cause].find(
          (each) => each instanceof PermissionViolationError,
        );
        if (denial)
          throw new FactflowError(
            'FAILED_PRECONDITION',
            `the NATS user lacks a permission: ${denial.message}`,
          );
        this.disruptions++;
        spent += RETRY_DELAY_MS + Math.min(performance.now() - began, REQUEST_MS);
        if (spent >= RETRY_FOR_MS || this.connection.isClosed() || !isWanted())
          throw new FactflowError('UNAVAILABLE', `NATS cannot ${purpose}: ${causeOf(error)}`);
      }
    }
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  async #follow(): Promise<void> {
    for await (const { type } of this.connection.status()) {
      if (type !== 'disconnect' && type !== 'reconnect') continue;
      this.isConnected = type === 'reconnect';
      this.disruptions++;
    }
  }
}
