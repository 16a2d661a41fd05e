import type { FactflowError, Limits } from '../../protocol/index.js';
import type { Thread } from './thread.js';

/** A database in memory, as the gateway knows it. */
export interface Tenant {
  readonly name: string;
  /** What its thread knows it by. */
  readonly key: string;
  readonly thread: Thread;
  readonly limits: Limits;
  readonly calls: Set<TenantCall>;
  /** The weight of the requests that it has not begun to answer. */
  queued: number;
  /** Resolves once the thread has opened the database. */
  readonly opened: Promise<void>;
  /** How many `TenantUse`s are not done. */
  users: number;
}

export function newTenant(fields: Omit<Tenant, 'calls' | 'queued' | 'users'>): Tenant {
  return { ...fields, calls: new Set(), queued: 0, users: 0 };
}

/** A call that a tenant is answering. */
export interface TenantCall {
  abort(failure: FactflowError): void;
  /** Goes on with the database that has just been created, without the client noticing. It takes the use over. */
  moveTo(successor: TenantUse): void;
}

/** Keeps a tenant in memory until `done` is called. */
export interface TenantUse {
  readonly tenant: Tenant;
  readonly done: () => void;
}
