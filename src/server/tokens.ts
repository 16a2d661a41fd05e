// Tokens are JWTs with the claims `database`, `scope`, `exp` and perhaps `views`. `docs/security.md` says what they allow.
import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTPayload, jwtVerify, SignJWT } from 'jose';
import { FactflowError, invalid, isPlainObject, messageOf, quote, warn } from '../protocol/index.js';
import type { Confinement } from './channel.js';
import { expired, type Grant } from './grant.js';
import { readText } from './text-file.js';

export interface Keys {
  readonly secretFile?: string;
  readonly jwksFile?: string;
}

type Verify = (token: string) => Promise<{ payload: JWTPayload }>;

const REQUIRED = { requiredClaims: ['exp'] };
const MIN_SECRET_BYTES = 32;
/** Keys are read again, and tokens verified again, this often. */
const REFRESH_MS = 5000;
const MAX_CACHED_TOKENS = 10_000;

export async function signToken(
  secretFile: string,
  { database, scopes, expires, confinement }: Grant,
): Promise<string> {
  return new SignJWT({
    database,
    scope: scopes.join(' '),
    views: confinement && Object.fromEntries(confinement),
  })
    .setProtectedHeader({ alg: 'HS256' })
    .setIssuedAt()
    .setExpirationTime(Math.ceil(expires / 1000))
    .sign(await readSecret(secretFile));
}

export class Tokens {
  readonly #keys: Keys;
  #verify: Verify;
  #refreshed = performance.now();
  /** Why the keys could not be read the last time. */
  #fault: string | undefined;
  readonly #grants = new Map<string, Grant>();

  private constructor(keys: Keys, verify: Verify) {
    this.#keys = keys;
    this.#verify = verify;
  }

  static async load(keys: Keys): Promise<Tokens> {
    if (keys.secretFile !== undefined && (await readSecret(keys.secretFile)).length < MIN_SECRET_BYTES)
      warn(`a secret of fewer than ${MIN_SECRET_BYTES} bytes can be guessed from a token`);
    return new Tokens(keys, await verifierFor(keys));
  }

  /** Takes the value of the `authorization` header. */
  async grantOf(header: unknown): Promise<Grant> {
    const token = typeof header === 'string' ? /^bearer +(\S+)$/i.exec(header)?.[1] : undefined;
    if (token === undefined)
      throw new FactflowError(
        'UNAUTHENTICATED',
        'this server needs a token, as "authorization: Bearer TOKEN"',
      );
    if (performance.now() - this.#refreshed > REFRESH_MS) await this.#refresh();
    const grant = this.#grants.get(token) ?? toGrant((await this.#verify(token).catch(refuse)).payload);
    if (this.#grants.size >= MAX_CACHED_TOKENS) this.#grants.clear();
    this.#grants.set(token, grant);
    if (grant.expires <= Date.now()) throw expired();
    return grant;
  }

  /** A file that is being replaced may be unreadable for a moment, so the keys from before then stay. */
  async #refresh(): Promise<void> {
    this.#refreshed = performance.now();
    try {
      this.#verify = await verifierFor(this.#keys);
      this.#grants.clear();
      this.#fault = undefined;
    } catch (error) {
      if (this.#fault !== messageOf(error))
        warn(`the earlier keys are still accepted, since ${messageOf(error)}`);
      this.#fault = messageOf(error);
    }
  }
}

async function verifierFor({ secretFile, jwksFile }: Keys): Promise<Verify> {
  if (secretFile !== undefined) {
    const secret = await readSecret(secretFile);
    return (token) => jwtVerify(token, secret, { ...REQUIRED, algorithms: ['HS256', 'HS384', 'HS512'] });
  }
  const text = await readText(jwksFile!);
  try {
    const set = JSON.parse(text) as JSONWebKeySet;
    const keys = createLocalJWKSet(set);
    if (set.keys.some(({ kty, d }) => kty === undefined || kty === 'oct' || d !== undefined))
      throw new Error('not all of its keys are public keys');
    return (token) => jwtVerify(token, keys, REQUIRED).catch((error: unknown) => tryEach(token, error));
  } catch (error) {
    const cause = error instanceof SyntaxError ? 'it is not JSON' : messageOf(error);
    throw invalid(`${quote(jwksFile!)} is not a JSON Web Key Set: ${cause}`);
  }
}

/** Without a `kid`, several keys may fit a token, as while one replaces another. */
async function tryEach(token: string, error: unknown): ReturnType<Verify> {
  for await (const key of error instanceof errors.JWKSMultipleMatchingKeys ? error : []) {
    try {
      return await jwtVerify(token, key, REQUIRED);
    } catch (failure) {
      if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
    }
  }
  throw error;
}

/** White space around it is not part of it, since editors add that. */
async function readSecret(path: string): Promise<Uint8Array> {
  const secret = (await readText(path, 'latin1')).replace(/^[ \t\r\n]+|[ \t\r\n]+$/g, '');
  if (secret === '') throw invalid(`the secret in ${quote(path)} is empty`);
  return Buffer.from(secret, 'latin1');
}

function refuse(error: unknown): never {
  if (error instanceof errors.JWTExpired) throw expired();
  throw new FactflowError('UNAUTHENTICATED', `the token is not valid: ${messageOf(error)}`);
}

function toGrant({ database, scope, views, exp }: JWTPayload): Grant {
  const scopes: unknown = typeof scope === 'string' ? scope.split(' ') : scope;
  const confinement = isPlainObject(views) ? Object.entries(views) : undefined;
  if (typeof database !== 'string' || !Array.isArray(scopes))
    refuse('it needs the claims database and scope');
  if (views !== undefined && !confinement?.every(([, args]) => Array.isArray(args)))
    refuse("its claim views must map each view's name to a list of arguments");
  return {
    database,
    scopes: scopes as string[],
    expires: exp! * 1000,
    confinement: confinement as Confinement | undefined,
  };
}
