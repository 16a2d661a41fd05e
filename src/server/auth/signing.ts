// Makes the tokens that `tokens.ts` verifies.
import { createPrivateKey, type KeyObject } from 'node:crypto';
import { type JWK, type JWTHeaderParameters, SignJWT } from 'jose';
import { invalid, messageOf, quote } from '../../protocol/index.js';
import type { Grant } from './grant.js';
import { readSecret } from './key-sources.js';
import { readText } from './text-file.js';
import type { Parties } from './tokens.js';

/** Either `secretFile` or `keyFile` is set. */
export interface Signer extends Parties {
  readonly secretFile?: string;
  /** A private key, in PEM or as a JSON Web Key. */
  readonly keyFile?: string;
}

/** The signing algorithm for each curve, or for each key type that has no curve. */
const ALGORITHMS: Partial<Record<string, string>> = {
  RSA: 'RS256',
  'P-256': 'ES256',
  'P-384': 'ES384',
  'P-521': 'ES512',
  Ed25519: 'EdDSA',
};

export async function signToken(
  { secretFile, keyFile, issuer, audience }: Signer,
  { database, scopes, expires, confinement }: Grant,
): Promise<string> {
  const [key, header] =
    secretFile === undefined
      ? await readPrivateKey(keyFile!)
      : [await readSecret(secretFile), { alg: 'HS256' }];
  return new SignJWT({
    iss: issuer,
    aud: audience,
    database,
    scope: scopes.join(' '),
    views: confinement && Object.fromEntries(confinement),
  })
    .setProtectedHeader(header)
    .setIssuedAt()
    .setExpirationTime(Math.ceil(expires / 1000))
    .sign(key);
}

async function readPrivateKey(path: string): Promise<[KeyObject, JWTHeaderParameters]> {
  const text = await readText(path);
  try {
    const jwk = text.trimStart().startsWith('{') ? (JSON.parse(text) as JWK) : undefined;
    const key = createPrivateKey(jwk ? { key: { ...jwk }, format: 'jwk' } : text);
    const { kty, crv = kty } = key.export({ format: 'jwk' });
    const alg = jwk?.alg ?? ALGORITHMS[crv!];
    if (alg === undefined) throw new Error(`${crv} keys do not sign tokens`);
    return [key, { alg, kid: jwk?.kid }];
  } catch (error) {
    // The parser's message would quote the key.
    const cause = error instanceof SyntaxError ? 'it is not JSON' : messageOf(error);
    throw invalid(`${quote(path)} is not a private key, in PEM or as a JSON Web Key: ${cause}`);
  }
}
