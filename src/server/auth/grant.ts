import { FactflowError } from '../../protocol/index.js';
import type { Confinement } from '../channel.js';

export const SCOPES = ['read', 'write', 'admin'] as const;
export type Scope = (typeof SCOPES)[number];

/** A token with this as its `database` claim is valid for all databases. */
export const EVERY_DATABASE = '*';

/** What a verified token allows. */
export interface Grant {
  readonly database: string;
  readonly scopes: readonly string[];
  /** When the token expires, in milliseconds since 1970. */
  readonly expires: number;
  readonly confinement?: Confinement;
}

export function expired(): FactflowError {
  return new FactflowError('UNAUTHENTICATED', 'the token has expired', { reason: 'TOKEN_EXPIRED' });
}
