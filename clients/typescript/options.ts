import {
  describe,
  invalid,
  MAX_TIMER_MS,
  toAmount,
  toDatabaseName,
  toOptions,
  toText,
} from '../../src/protocol/index.js';
import { DEFAULT_ADDRESS, KEEPALIVE_MS } from '../../src/protocol/wire/index.js';

/** The default keepalive with several addresses. It is short, since a needless failover costs little. */
const CLUSTER_KEEPALIVE_MS = 3000;

/** Certificates and keys are the contents of PEM files. */
export interface TlsOptions {
  /** The authority that signed the server's certificate. The default is the authorities that Node trusts. */
  readonly ca?: string | Uint8Array;
  /** The client's own certificate and its key, for a server that requires mutual TLS. */
  readonly cert?: string | Uint8Array;
  readonly key?: string | Uint8Array;
  /** The name that the server's certificate has, if that is not the host of the address. */
  readonly serverName?: string;
}

export interface ConnectOptions {
  /**
   * `HOST:PORT`, or the addresses of several servers that share a log, in an array or separated by commas. The default
   * is `127.0.0.1:7411`.
   */
  readonly address?: string | readonly string[];
  /** The database's name. The default is `default`. A database exists from its first write. */
  readonly database?: string;
  /**
   * A bearer token, or a function that returns one. A function is called for each request, so subscriptions and
   * transactions outlive the expiry of one token.
   */
  readonly token?: string | (() => string);
  readonly tls?: boolean | TlsOptions;
  /**
   * For how many milliseconds calls and subscriptions wait for a server that has gone away, before they fail with
   * `UNAVAILABLE`. The default is 30,000. With 0 they fail at once.
   */
  readonly retry?: number;
  /** Over how many servers the database's subscriptions with arguments are spread. The default is all. */
  readonly spread?: number;
  /**
   * The milliseconds between pings of a server with open calls, and also the timeout of a ping or of a new connection.
   * The default is 20,000 for one address, and 3,000 for several.
   */
  readonly keepalive?: number;
}

/** `ConnectOptions` after validation, with the defaults filled in. */
export interface Destination {
  /** One or more addresses, without duplicates. */
  readonly addresses: readonly string[];
  readonly database: string;
  readonly token?: string | (() => unknown);
  readonly tls?: {
    readonly ca?: Buffer;
    readonly cert?: Buffer;
    readonly key?: Buffer;
    readonly serverName?: string;
  };
  readonly retry: number;
  readonly spread: number;
  readonly keepalive: number;
}

export function toDestination(options: unknown): Destination {
  const known = ['address', 'database', 'token', 'tls', 'retry', 'spread', 'keepalive'];
  const {
    address = DEFAULT_ADDRESS,
    database,
    token,
    tls = false,
    retry = 30_000,
    spread = Infinity,
    keepalive,
  } = toOptions(options, known);
  const addresses = toAddresses(address);
  const usualKeepalive = addresses.length > 1 ? CLUSTER_KEEPALIVE_MS : KEEPALIVE_MS;
  return {
    addresses,
    database: toDatabaseName(database),
    token:
      token === undefined || typeof token === 'function' ? (token as Destination['token']) : toToken(token),
    tls: tls === false ? undefined : toTls(tls === true ? {} : tls),
    retry: toAmount(retry, 'retry', 0),
    spread: toSpread(spread),
    keepalive:
      keepalive === undefined ? usualKeepalive : Math.min(toAmount(keepalive, 'keepalive', 1), MAX_TIMER_MS),
  };
}

function toAddresses(input: unknown): string[] {
  const given: unknown[] =
    typeof input === 'string' ? input.split(',') : Array.isArray(input) ? input : [input];
  const addresses = Array.from(given, (address) => toText(address, 'address', 1024).trim());
  if (addresses.length === 0 || addresses.some((address) => address === '' || address.includes(',')))
    throw invalid('address must be HOST:PORT, or several of them in an array or with commas between');
  return [...new Set(addresses)];
}

function toSpread(input: unknown): number {
  if (typeof input === 'number' && input >= 1 && Math.floor(input) === input) return input;
  throw invalid(`spread must be a whole number from 1 up, not ${describe(input)}`);
}

/** The error's message never quotes the token, which is a secret. */
export function toToken(input: unknown): string {
  if (typeof input === 'string' && /^[!-~]+$/.test(input.trim())) return input.trim();
  throw invalid('a token must be a string of printable ASCII without spaces');
}

function toTls(input: unknown): Destination['tls'] {
  const { serverName, ...files } = toOptions(input, ['ca', 'cert', 'key', 'serverName']);
  const pem = (name: string): Buffer | undefined => {
    const given = files[name];
    if (given === undefined) return undefined;
    const content = typeof given === 'string' || given instanceof Uint8Array ? Buffer.from(given) : undefined;
    if (content?.includes('-----BEGIN')) return content;
    throw invalid(`tls.${name} must be the contents of a PEM file`);
  };
  const name = serverName === undefined ? undefined : toText(serverName, 'serverName', 1024);
  return { ca: pem('ca'), cert: pem('cert'), key: pem('key'), serverName: name };
}
