// Tokens are JWTs with the claims `database`, `scope` or `scp`, `exp` and optionally `views`. `docs/security.md` says
// what they allow.
import { errors, type JWTPayload, type JWTVerifyOptions } from 'jose';
import { FactflowError, isPlainObject, messageOf } from '../../protocol/index.js';
import type { Confinement } from '../channel.js';
import { expired, type Grant } from './grant.js';
import { KeyCache } from './key-cache.js';
import { type KeyLocations, keySourceFor, type Verify } from './key-sources.js';

/** A token's claims `iss` and `aud`. A server checks each claim only if it is configured with a value for it. */
export interface Parties {
  readonly issuer?: string;
  readonly audience?: string;
}

export type AuthOptions = KeyLocations & Parties;

/** The clock skew allowed for `nbf`. jose applies it to `exp` too, so `grantOf` checks the expiry itself. */
const LEEWAY_SECONDS = 30;
const MAX_CACHED_TOKENS = 10_000;

export class Tokens {
  readonly #keys: KeyCache;
  readonly #checks: JWTVerifyOptions;
  /** A cache of verified tokens. It is keyed by the verifier, so each token is verified again after a key refresh. */
  readonly #grants = new WeakMap<Verify, Map<string, Grant>>();

  private constructor(keys: KeyCache, { issuer, audience }: Parties) {
    this.#keys = keys;
    this.#checks = { issuer, audience, requiredClaims: ['exp'], clockTolerance: LEEWAY_SECONDS };
  }

  static async load(options: AuthOptions): Promise<Tokens> {
    return new Tokens(await KeyCache.open(await keySourceFor(options)), options);
  }

  /** Takes the value of the `authorization` header. */
  async grantOf(header: unknown): Promise<Grant> {
    const token = typeof header === 'string' ? /^bearer +(\S+)$/i.exec(header)?.[1] : undefined;
    if (token === undefined)
      throw new FactflowError(
        'UNAUTHENTICATED',
        'this server needs a token, as "authorization: Bearer TOKEN"',
      );
    const current = await this.#keys.current();
    const grant = await this.#verified(token, current)
      .catch(async (error: unknown) => {
        const latest = mayNeedNewKey(error) ? await this.#keys.latest() : current;
        if (latest === current) throw error;
        return this.#verified(token, latest);
      })
      .catch(refuse);
    if (grant.expires <= Date.now()) throw expired();
    return grant;
  }

  async #verified(token: string, verify: Verify): Promise<Grant> {
    const grants = this.#grants.get(verify) ?? new Map<string, Grant>();
    this.#grants.set(verify, grants);
    const grant = grants.get(token) ?? toGrant((await verify(token, this.#checks)).payload);
    if (grants.size >= MAX_CACHED_TOKENS) grants.clear();
    grants.set(token, grant);
    return grant;
  }
}

/** A new key shows as an unknown `kid`, or as a wrong signature if the provider gives no `kid` or reuses one. */
function mayNeedNewKey(error: unknown): boolean {
  return error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWSSignatureVerificationFailed;
}

function refuse(error: unknown): never {
  if (error instanceof errors.JWTExpired) throw expired();
  throw new FactflowError('UNAUTHENTICATED', `the token is not valid: ${messageOf(error)}`);
}

function toGrant({ database, scp, scope = scp, views, exp }: JWTPayload): Grant {
  const scopes: unknown = typeof scope === 'string' ? scope.split(' ') : scope;
  const confinement = isPlainObject(views) ? Object.entries(views) : undefined;
  if (typeof database !== 'string' || !Array.isArray(scopes))
    throw new Error('it needs the claims database and scope (or scp)');
  if (views !== undefined && !confinement?.every(([, args]) => Array.isArray(args)))
    throw new Error("its claim views must map each view's name to a list of arguments");
  return {
    database,
    scopes: scopes as string[],
    expires: exp! * 1000,
    confinement: confinement as Confinement | undefined,
  };
}
