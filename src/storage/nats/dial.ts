// Opens a connection to NATS, with credentials and TLS.
import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import {
  connect,
  credsAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
  TimeoutError,
} from '@nats-io/transport-node';
import { FactflowError, messageOf } from '../../protocol/index.js';
import type { NatsOptions } from './options.js';

export const REQUEST_MS = 2000;

export interface Dialled {
  readonly connection: NatsConnection;
  /** The given options, with `tls.handshakeFirst` set to the value that worked. */
  readonly options: NatsOptions;
}

/**
 * A client cannot know whether NATS sends its greeting before or after the TLS handshake. Handshake-first is tried
 * first: a server that greets first fails it at once, while the reverse mistake fails only at the timeout.
 */
export async function dial(given: NatsOptions): Promise<Dialled> {
  const { servers, tls } = given;
  const candidates =
    tls && tls.handshakeFirst === undefined
      ? [true, false].map((handshakeFirst) => ({ ...given, tls: { ...tls, handshakeFirst } }))
      : [given];
  let cause: unknown;
  for (const options of candidates) {
    try {
      return { connection: await connectWith(options), options };
    } catch (error) {
      // An earlier error, such as a rejected certificate, is more informative than a timeout.
      if (cause === undefined || !(error instanceof TimeoutError)) cause = error;
    }
  }
  const advice = !tls && cause instanceof TimeoutError ? '; if it has handshake_first, write tls://' : '';
  throw new FactflowError(
    'UNAVAILABLE',
    `cannot connect to NATS at ${servers.join(', ')}: ${messageOf(cause)}${advice}`,
  );
}

function connectWith({
  servers,
  user,
  password,
  token,
  credentials,
  tls,
}: NatsOptions): Promise<NatsConnection> {
  const authenticator = credentials?.includes('-----BEGIN') ? credsAuthenticator : nkeyAuthenticator;
  return connect({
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
}

/**
 * The NATS client does not tell Node which IP address it dialled, so Node expects a certificate for `localhost`. If any
 * server is given by IP address, this check accepts a certificate for any of the given servers instead.
 */
function identityCheck(servers: readonly string[]): object {
  const hosts = servers.map((server) => server.replace(/^\[|\]?:\d+$/g, ''));
  const check = (_: string, certificate: PeerCertificate): Error | undefined => {
    const faults = hosts.map((host) => checkServerIdentity(host, certificate));
    return faults.includes(undefined) ? undefined : faults[0];
  };
  return hosts.some((host) => isIP(host)) ? { checkServerIdentity: check } : {};
}
