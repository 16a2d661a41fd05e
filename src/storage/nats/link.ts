import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
} from '@nats-io/jetstream';
import {
  connect,
  credsAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
  PermissionViolationError,
} from '@nats-io/transport-node';
import { FactflowError, messageOf } from '../../protocol/index.js';
import type { NatsOptions } from './options.js';

const REQUEST_MS = 2000;
/** For how long a request is tried again. NATS 2.9 takes up to 9 seconds to call an election. */
const PATIENCE_MS = 15_000;
const RETRY_MS = 100;

/** JetStream's numbers for the errors that are told apart. */
export const ApiCode = {
  accountFull: 10002,
  serversFull: 10023,
  noMessage: 10037,
  messageTooLarge: 10054,
  streamExists: 10058,
  noStream: 10059,
  notStored: 10077,
} as const;

export function hasCode(error: unknown, ...codes: readonly number[]): error is JetStreamApiError {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

/** The failure for a message that was turned away before it was replicated. */
export function refusalIfFull(error: unknown): FactflowError | undefined {
  const isFull =
    hasCode(error, ApiCode.accountFull, ApiCode.serversFull, ApiCode.messageTooLarge) ||
    (hasCode(error, ApiCode.notStored) && error.message.includes('maximum'));
  const refusal = `the log cannot be written (${messageOf(error)}), and nothing has changed`;
  return isFull ? new FactflowError('UNAVAILABLE', refusal, { reason: 'WRITE_FAILED' }) : undefined;
}

/** The library takes any request that nobody listens for as a sign that JetStream is off. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace('jetstream is not enabled', 'no NATS server leads the stream');
}

/** One thread's connection to NATS. It reconnects for ever, to any server of the cluster. */
export class Link {
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly client: JetStreamClient;
  readonly prefix: string;
  readonly replicas: number;
  isConnected = true;
  /** How often a request has failed, or the connection. */
  disruptions = 0;

  private constructor(
    connection: NatsConnection,
    manager: JetStreamManager,
    { prefix, replicas }: NatsOptions,
  ) {
    this.connection = connection;
    this.manager = manager;
    this.client = manager.jetstream();
    this.prefix = prefix;
    this.replicas = replicas ?? (connection.info?.cluster ? 3 : 1);
    void this.#follow();
  }

  static async open(options: NatsOptions): Promise<Link> {
    const { servers, user, password, token, credentials, tls } = options;
    try {
      const authenticator = credentials?.includes('-----BEGIN') ? credsAuthenticator : nkeyAuthenticator;
      const connection = await connect({
        servers: [...servers],
        name: 'factflow',
        ...(user !== undefined && { user, pass: password }),
        ...(token !== undefined && { token }),
        ...(credentials !== undefined && { authenticator: authenticator(Buffer.from(credentials)) }),
        ...(tls && { tls: { ...tls, ...identityCheck(servers) } }),
        timeout: REQUEST_MS,
        pingInterval: REQUEST_MS,
        maxReconnectAttempts: -1,
        reconnectTimeWait: 250,
        ignoreAuthErrorAbort: true,
        noAsyncTraces: true,
      });
      return new Link(
        connection,
        await jetstreamManager(connection, { checkAPI: false, timeout: REQUEST_MS }),
        options,
      );
    } catch (error) {
      throw new FactflowError(
        'UNAVAILABLE',
        `cannot connect to NATS at ${servers.join(', ')}: ${messageOf(error)}`,
      );
    }
  }

  /** One try, which fails at once while there is no connection. */
  async once<T>(request: () => Promise<T>): Promise<T> {
    if (!this.isConnected) throw new Error('there is no connection');
    return request();
  }

  /** Tries until a request succeeds or throws a `FactflowError`. A time in which this thread stood still hardly counts. */
  async persistently<T>(
    purpose: string,
    request: () => Promise<T>,
    isWanted = (): boolean => true,
  ): Promise<T> {
    for (let spent = 0; ; await sleep(RETRY_MS)) {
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
        spent += RETRY_MS + Math.min(performance.now() - began, REQUEST_MS);
        if (spent >= PATIENCE_MS || this.connection.isClosed() || !isWanted())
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

/**
 * The library does not tell Node which IP address it has dialled, and Node then expects the name `localhost`. So where
 * addresses are given, a certificate must be for one of the given servers.
 */
function identityCheck(servers: readonly string[]): object {
  const hosts = servers.map((server) => server.replace(/^\[|\]?:\d+$/g, ''));
  const check = (_: string, certificate: PeerCertificate): Error | undefined => {
    const faults = hosts.map((host) => checkServerIdentity(host, certificate));
    return faults.includes(undefined) ? undefined : faults[0];
  };
  return hosts.some((host) => isIP(host)) ? { checkServerIdentity: check } : {};
}
