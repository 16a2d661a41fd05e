// The flags that say which tokens a server accepts.
import { type Command, Option } from 'commander';
import type { AuthOptions } from '../server/auth/tokens.js';

export interface AuthFlags {
  readonly authSecretFile?: string;
  readonly authJwksFile?: string;
  readonly authJwksUrl?: string;
  readonly authIssuer?: string;
  readonly authAudience?: string;
}

export function withAuthOptions(command: Command): Command {
  return command
    .option('--auth-secret-file <file>', 'demand tokens that are signed with this shared secret')
    .addOption(
      new Option(
        '--auth-jwks-file <file>',
        'demand tokens that are signed by a key of this JSON Web Key Set',
      ).conflicts('authSecretFile'),
    )
    .addOption(
      new Option('--auth-jwks-url <url>', "the same, for an identity provider's key set").conflicts([
        'authSecretFile',
        'authJwksFile',
      ]),
    )
    .option('--auth-issuer <iss>', 'accept only tokens from this issuer')
    .option('--auth-audience <aud>', 'accept only tokens for this audience');
}

/** Splits a command's flags into the authentication options and the remaining flags. */
export function takeAuthFlags<Flags extends AuthFlags>(
  flags: Flags,
  command: Command,
): [AuthOptions | undefined, Omit<Flags, keyof AuthFlags>] {
  const {
    authSecretFile: secretFile,
    authJwksFile: jwksFile,
    authJwksUrl: jwksUrl,
    authIssuer: issuer,
    authAudience: audience,
    ...rest
  } = flags;
  if ((secretFile ?? jwksFile ?? jwksUrl) !== undefined)
    return [{ secretFile, jwksFile, jwksUrl, issuer, audience }, rest];
  if ((issuer ?? audience) !== undefined)
    command.error(
      'error: --auth-issuer and --auth-audience need --auth-secret-file, --auth-jwks-file or --auth-jwks-url',
    );
  return [undefined, rest];
}
