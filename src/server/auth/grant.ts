// What a token allows.
import { FactflowError } from '../../protocol/index.js';
import type { Confinement } from '../channel.js';

export const SCOPES = ['read', 'write', 'admin'] as const;
export type Scope = (typeof SCOPES)[number];

/** As the database of a token, it stands for all. */
export const EVERY_DATABASE = '*';

export interface Grant {
  readonly database: string;
  readonly scopes: readonly string[];
  /** In milliseconds since 1970. */
  readonly expires: number;
  readonly confinement?: Confinement;
}

export function expired(): FactflowError {
  return new FactflowError('UNAUTHENTICATED', 'the token has expired', { reason: 'TOKEN_EXPIRED' });
}
