// Where the keys that verify tokens come from: a shared secret, or a JSON Web Key Set in a file or at a URL.
import {
  createLocalJWKSet,
  errors,
  type JSONWebKeySet,
  type JWTPayload,
  jwtVerify,
  type JWTVerifyOptions,
} from 'jose';
import { FactflowError, invalid, messageOf, quote, warn } from '../../protocol/index.js';
import { isLoopback } from '../../protocol/wire/index.js';
import { readText } from './text-file.js';

/** Exactly one of the fields is set. */
export interface KeyLocations {
  readonly secretFile?: string;
  readonly jwksFile?: string;
  readonly jwksUrl?: string;
}

/** Verifies a token against the keys from one read of a source, and gives the token's claims. */
export type Verify = (token: string, options: JWTVerifyOptions) => Promise<{ payload: JWTPayload }>;

export interface KeySource {
  /** How long the keys are cached before the source is read again. */
  readonly refreshMs: number;
  /** Rejects with `UNAVAILABLE` if the failure may be transient. */
  read(): Promise<Verify>;
}

const MIN_SECRET_BYTES = 32;
const [FILE_REFRESH_MS, URL_REFRESH_MS] = [5000, 300_000];
const FETCH_MS = 5000;
const MAX_SET_BYTES = 2 ** 20;

export async function keySourceFor({ secretFile, jwksFile, jwksUrl }: KeyLocations): Promise<KeySource> {
  if (secretFile !== undefined) {
    if ((await readSecret(secretFile)).length < MIN_SECRET_BYTES)
      warn(`a secret of fewer than ${MIN_SECRET_BYTES} bytes can be guessed from a token`);
    return { refreshMs: FILE_REFRESH_MS, read: async () => secretVerifier(await readSecret(secretFile)) };
  }
  if (jwksFile !== undefined)
    return { refreshMs: FILE_REFRESH_MS, read: async () => setVerifier(await readText(jwksFile), jwksFile) };
  const url = toKeySetUrl(jwksUrl!);
  return { refreshMs: URL_REFRESH_MS, read: async () => setVerifier(await download(url), nameOf(url)) };
}

/** Strips white space around the secret, since editors add it. */
export async function readSecret(path: string): Promise<Uint8Array> {
  const secret = (await readText(path, 'latin1')).replace(/^[ \t\r\n]+|[ \t\r\n]+$/g, '');
  if (secret === '') throw invalid(`the secret in ${quote(path)} is empty`);
  return Buffer.from(secret, 'latin1');
}

function secretVerifier(secret: Uint8Array): Verify {
  return (token, options) =>
    jwtVerify(token, secret, { ...options, algorithms: ['HS256', 'HS384', 'HS512'] });
}

function setVerifier(text: string, name: string): Verify {
  try {
    const set = JSON.parse(text) as JSONWebKeySet;
    const keys = createLocalJWKSet(set);
    if (set.keys.some(({ kty, d }) => kty === undefined || kty === 'oct' || d !== undefined))
      throw new Error('not all of its keys are public keys');
    return (token, options) =>
      jwtVerify(token, keys, options).catch((error: unknown) => tryEach(token, options, error));
  } catch (error) {
    const cause = error instanceof SyntaxError ? 'it is not JSON' : messageOf(error);
    throw invalid(`${quote(name)} is not a JSON Web Key Set: ${cause}`);
  }
}

/** Tries each matching key. Several keys may match a token that has no `kid`, as during key rotation. */
async function tryEach(token: string, options: JWTVerifyOptions, error: unknown): ReturnType<Verify> {
  if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
  for await (const key of error) {
    try {
      return await jwtVerify(token, key, options);
    } catch (failure) {
      if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
    }
  }
  throw new errors.JWSSignatureVerificationFailed();
}

/** Requires TLS or loopback, since an attacker who can replace the keys in transit can sign any token. */
function toKeySetUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const isSafe = url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopback(`${url.hostname}:0`));
  if (url && isSafe && !url.username && !url.password) return url;
  throw invalid(
    'the URL of a key set must be https://, or http:// on loopback, and hold no user or password',
  );
}

/** The URL for error messages. It omits the query string, which may hold a credential. */
function nameOf({ origin, pathname }: URL): string {
  return origin + pathname;
}

/** A redirect is not followed, since it could lead away from TLS. */
async function download(url: URL): Promise<string> {
  const failure = `cannot fetch ${quote(nameOf(url))}`;
  try {
    const { status, body } = await fetch(url, {
      headers: { accept: 'application/jwk-set+json, application/json' },
      redirect: 'manual',
      signal: AbortSignal.timeout(FETCH_MS),
    });
    if (status !== 200) {
      await body?.cancel();
      const isTransient = status >= 500 || status === 408 || status === 429;
      throw new FactflowError(
        isTransient ? 'UNAVAILABLE' : 'INVALID_ARGUMENT',
        `${failure}: HTTP status ${status}`,
      );
    }
    const chunks: Uint8Array[] = [];
    let bytes = 0;
    for await (const chunk of body as AsyncIterable<Uint8Array>) {
      if ((bytes += chunk.length) > MAX_SET_BYTES) throw invalid(`${failure}: it is larger than 1 MiB`);
      chunks.push(chunk);
    }
    return new TextDecoder().decode(Buffer.concat(chunks));
  } catch (error) {
    if (error instanceof FactflowError) throw error;
    // Node's own message is only "fetch failed".
    const { message, code } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
    throw new FactflowError('UNAVAILABLE', `${failure}: ${message || code}`);
  }
}
