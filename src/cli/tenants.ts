import { type Command, InvalidArgumentError, Option } from 'commander';
import { invalid, messageOf, toDatabaseName } from '../protocol/index.js';
import { EVERY_DATABASE, SCOPES } from '../server/auth/grant.js';
import { fromClaim } from '../server/tenant/confinement.js';
import { parseDuration } from './arguments.js';
import { type ClientFlags, databaseOption, withClientOptions, withDatabase } from './client.js';

type Views = readonly (readonly [string, unknown[]])[];

interface TokenFlags {
  readonly authSecretFile?: string;
  readonly authKeyFile?: string;
  readonly authIssuer?: string;
  readonly authAudience?: string;
  readonly database: string;
  readonly scope: string[];
  readonly expires?: number;
  readonly view?: Views;
}

const HOUR_MS = 3_600_000;

export function defineToken(command: Command): void {
  command
    .option('--auth-secret-file <file>', 'the shared secret')
    .addOption(
      new Option('--auth-key-file <file>', 'a private key, in PEM or as a JSON Web Key').conflicts(
        'authSecretFile',
      ),
    )
    .option('--auth-issuer <iss>', 'the issuer that the server demands')
    .option('--auth-audience <aud>', 'the audience that the server demands')
    .requiredOption('--database <name>', `the database that it opens, or ${EVERY_DATABASE} for all`)
    .requiredOption('--scope <list>', `some of ${SCOPES.join(', ')}, with commas between`, parseScopes)
    .option('--expires <duration>', 'how long it lasts, as in 15m or 30d (default: 1h)', parseDuration)
    .option(
      '--view <name=args>',
      'allow only this view, with this JSON array of arguments; may be repeated',
      parseView,
    )
    .addHelpText(
      'after',
      `\nExample:\n  factflow token --auth-secret-file secret --database acme --scope read --view 'inbox=["ana"]'`,
    )
    .action(async (flags: TokenFlags) => {
      const { authSecretFile: secretFile, authKeyFile: keyFile } = flags;
      const { database, scope, expires = HOUR_MS, view } = flags;
      if ((secretFile ?? keyFile) === undefined)
        command.error('error: give --auth-secret-file or --auth-key-file');
      if (view && scope.every((each) => each === 'write'))
        throw invalid('a token for views needs the scope read');
      if (database !== EVERY_DATABASE) toDatabaseName(database);
      const { signToken } = await import('../server/auth/signing.js');
      const signer = { secretFile, keyFile, issuer: flags.authIssuer, audience: flags.authAudience };
      const grant = { database, scopes: scope, expires: Date.now() + expires, confinement: view };
      console.log(await signToken(signer, grant));
    });
}

export function defineDatabases(databases: Command): void {
  withClientOptions(
    databases.command('list', { isDefault: true }),
    databaseOption('the one that the token is for'),
  )
    .description('name the databases, and say which are in memory')
    .action((flags: ClientFlags) =>
      withDatabase(flags, async (database) => {
        for (const { name, loaded } of await database.listDatabases())
          console.log(`${name}\t${loaded ? 'loaded' : 'idle'}`);
      }),
    );
  withClientOptions(databases.command('drop'), databaseOption('').hideHelp())
    .description('delete a database for good')
    .argument('<name>', 'the database')
    .addHelpText('after', '\nExample:\n  factflow databases drop acme')
    .action((name: string, flags: ClientFlags) =>
      withDatabase({ ...flags, database: name }, async (database) => {
        await database.dropDatabase();
        console.log(`dropped ${name}`);
      }),
    );
}

function parseScopes(text: string): string[] {
  const scopes = text.split(/\s*,\s*/);
  if (scopes.every((scope) => (SCOPES as readonly string[]).includes(scope))) return scopes;
  throw new InvalidArgumentError(`Write some of ${SCOPES.join(', ')}, as in read,write.`);
}

function parseView(text: string, earlier: Views = []): Views {
  const [, name, json = '[]'] = /^(.*?)(?:=(\[.*))?$/s.exec(text)!;
  try {
    if (name.includes('=')) throw new Error('the arguments are not an array');
    const args = JSON.parse(json) as unknown[];
    fromClaim(args);
    return [...earlier, [name, args]];
  } catch (error) {
    throw new InvalidArgumentError(`Write NAME or NAME=ARGS, as in inbox=["ana"]: ${messageOf(error)}.`);
  }
}
