// The options of every command that talks to a server.
import { type Command, Option } from 'commander';
import type { RemoteDatabase } from '../../clients/typescript/index.js';
import { DEFAULT_ADDRESS } from '../protocol/wire/address.js';
import { readText } from '../server/auth/text-file.js';
import { parseAddress } from './arguments.js';
import type { Terminal } from './output/terminal.js';

export interface ClientFlags {
  readonly address: string;
  readonly database: string;
  readonly token?: string;
  readonly tls?: boolean;
  readonly tlsCa?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
}

function parseAddresses(text: string): string {
  return text
    .split(',')
    .map((address) => parseAddress(address.trim()))
    .join();
}

export function databaseOption(description: string): Option {
  return new Option('--database <name>', description).env('FACTFLOW_DATABASE').default('default');
}

export function withClientOptions(command: Command, database = databaseOption('the database')): Command {
  return command
    .addOption(
      new Option('--address <host:port>', 'the server, or several that share a log, with commas between')
        .env('FACTFLOW_ADDRESS')
        .default(DEFAULT_ADDRESS)
        .argParser(parseAddresses),
    )
    .addOption(database)
    .addOption(new Option('--token <token>', 'for a server that checks tokens').env('FACTFLOW_TOKEN'))
    .addOption(new Option('--tls', 'use TLS, which each of the next three implies').env('FACTFLOW_TLS'))
    .addOption(
      new Option('--tls-ca <file>', "the authority that signed the server's certificate").env(
        'FACTFLOW_TLS_CA',
      ),
    )
    .addOption(new Option('--tls-cert <file>', 'a certificate to show the server').env('FACTFLOW_TLS_CERT'))
    .addOption(new Option('--tls-key <file>', "that certificate's key").env('FACTFLOW_TLS_KEY'));
}

/** Connects, runs `action`, and disconnects. Retries are off, so a command fails at once if the server is down. */
export async function withDatabase(
  flags: ClientFlags,
  action: (database: RemoteDatabase) => Promise<void>,
): Promise<void> {
  const { address, database: name, token, tls, tlsCa, tlsCert, tlsKey } = flags;
  const [ca, cert, key] = await Promise.all(
    [tlsCa, tlsCert, tlsKey].map(async (path) => path && readText(path)),
  );
  const secure = (tls ?? (ca ?? cert ?? key) !== undefined) && { ca, cert, key };
  const { connect } = await import('../../clients/typescript/index.js');
  const database = await connect({ address, database: name, token, tls: secure, retry: 0 });
  await action(database).finally(() => database.close());
}

/** Like `withDatabase`, but warns if the database does not exist, since a misspelt name would read as empty. */
export function readingDatabase(
  flags: ClientFlags,
  terminal: Terminal,
  action: (database: RemoteDatabase) => Promise<void>,
): Promise<void> {
  return withDatabase(flags, async (database) => {
    // An error from this check is ignored, because the command's own call will meet it and report it.
    const exists = await database.exists().catch(() => true);
    if (!exists) terminal.warn([`the database ${flags.database} does not exist, so it reads as empty`]);
    await action(database);
  });
}
