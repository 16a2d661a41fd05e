// The flags for connecting to a cluster's log in NATS JetStream.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { invalid, quote } from '../protocol/index.js';
import { readText } from '../server/auth/text-file.js';
import type { NatsOptions } from '../storage/index.js';
import { parseSize } from './arguments.js';

const NATS_PORT = 4222;

export interface LogFlags {
  readonly log?: string;
  readonly logPrefix?: string;
  readonly logReplicas?: number;
  readonly logMaxBytes?: number;
  readonly logCredsFile?: string;
  readonly logUser?: string;
  readonly logPasswordFile?: string;
  readonly logTokenFile?: string;
  readonly logTlsCa?: string;
  readonly logTlsCert?: string;
  readonly logTlsKey?: string;
}

export function withLogOptions(command: Command, purpose: string): Command {
  return command
    .option('--log <nats://host:port,...>', purpose)
    .option(
      '--log-prefix <name>',
      'tells this cluster from others on the same NATS (default: factflow)',
      parsePrefix,
    )
    .option(
      '--log-replicas <count>',
      'how many copies a new stream has (default: 3, or 1 if NATS is no cluster)',
      parseReplicas,
    )
    .option(
      '--log-max-bytes <size>',
      'the most that a new stream holds (default: no limit, or up to 1GiB if NATS demands one)',
      parseMaxBytes,
    )
    .option('--log-creds-file <file>', 'a NATS .creds file, or the seed of an NKey')
    .option('--log-user <name>', 'a NATS user')
    .option('--log-password-file <file>', "that user's password")
    .addOption(new Option('--log-token-file <file>', 'a NATS token').conflicts(['logUser', 'logCredsFile']))
    .option('--log-tls-ca <file>', "the authority that signed NATS's certificate, in PEM")
    .option('--log-tls-cert <file>', 'a client certificate for NATS')
    .option('--log-tls-key <file>', "that certificate's key");
}

/** Splits a command's flags into the NATS options and the rest. It validates the NATS flags and reads their files. */
export async function takeLogFlags<Flags extends LogFlags>(
  flags: Flags,
  command: Command,
): Promise<[NatsOptions | undefined, Omit<Flags, keyof LogFlags>]> {
  const {
    log,
    logPrefix,
    logReplicas,
    logMaxBytes,
    logCredsFile,
    logUser,
    logPasswordFile,
    logTokenFile,
    logTlsCa,
    logTlsCert,
    logTlsKey,
    ...rest
  } = flags;
  if (log === undefined) {
    if (Object.keys(rest).length < Object.keys(flags).length)
      command.error('error: the flags of a NATS log need --log');
    return [undefined, rest];
  }
  // The URL may hold a password, so no error repeats it.
  const usage = 'error: write --log nats://HOST:PORT, or several with commas between, or tls://HOST:PORT';
  const urls = log.split(',').map((url) => parseUrl(url.trim()) ?? command.error(usage));
  if ((logTlsCert === undefined) !== (logTlsKey === undefined))
    command.error('error: give both --log-tls-cert and --log-tls-key');
  const { name, secret } = urls.find((url) => url.name !== undefined) ?? {};
  const user = logUser ?? (secret === undefined ? undefined : name);
  if (user === undefined && logPasswordFile !== undefined)
    command.error('error: --log-password-file needs --log-user');
  const [credentials, password = secret, token = secret === undefined ? name : undefined, ca, cert, key] =
    await Promise.all(
      [logCredsFile, logPasswordFile, logTokenFile, logTlsCa, logTlsCert, logTlsKey].map(contentOf),
    );
  const tls =
    (ca ?? cert) !== undefined || urls.some(({ isSecure }) => isSecure) ? { ca, cert, key } : undefined;
  const servers = urls.map(({ server }) => server);
  const stream = { prefix: logPrefix ?? 'factflow', replicas: logReplicas, maxBytes: logMaxBytes };
  return [{ servers, ...stream, user, password, token, credentials, tls }, rest];
}

function parseUrl(
  text: string,
): { server: string; isSecure: boolean; name?: string; secret?: string } | undefined {
  try {
    const { protocol, hostname, port, pathname, search, hash, username, password } = new URL(text);
    if (!['nats:', 'tls:'].includes(protocol) || !hostname || pathname.length > 1 || search || hash)
      return undefined;
    const [name, secret] = [username, password].map((part) => decodeURIComponent(part) || undefined);
    return { server: `${hostname}:${port || NATS_PORT}`, isSecure: protocol === 'tls:', name, secret };
  } catch {
    return undefined;
  }
}

async function contentOf(path: string | undefined): Promise<string | undefined> {
  if (path === undefined) return undefined;
  const text = (await readText(path)).replace(/\r\n?/g, '\n').trim();
  if (text === '') throw invalid(`${quote(path)} is empty`);
  return text.includes('-----BEGIN') ? `${text.replace(/[ \t]+$/gm, '')}\n` : text;
}

function parsePrefix(text: string): string {
  if (/^[a-z0-9][a-z0-9-]{0,31}$/.test(text)) return text;
  throw new InvalidArgumentError('Write up to 32 small letters, digits and hyphens.');
}

function parseReplicas(text: string): number {
  if (/^[1-5]$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Write a whole number from 1 to 5.');
}

function parseMaxBytes(text: string): number {
  const bytes = Math.floor(parseSize(text));
  if (bytes >= 2 ** 20 && Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError('Write a size of 1MiB or more.');
}
