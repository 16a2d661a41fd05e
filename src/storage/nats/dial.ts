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
  /** The given options, with the order of the handshake that worked. */
  readonly options: NatsOptions;
}

/**
 * Nothing tells a client whether NATS greets before TLS or after it. TLS first is tried first, since a server that greets
 * first fails that at once, whereas one with `handshake_first` would stay silent until the timeout.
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
      // Silence says less than an earlier refusal, such as of a certificate.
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
