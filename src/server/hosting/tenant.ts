import type { FactflowError, Limits } from '../../protocol/index.js';
import { OpenCalls } from '../../protocol/wire/index.js';
import type { Thread } from './thread.js';

/** A tenant is a database that is loaded on a thread. This is the gateway's record of it. */
export interface Tenant {
  readonly name: string;
  /** The database's id on its thread. It differs from `name` only for a placeholder. */
  readonly key: string;
  readonly thread: Thread;
  readonly limits: Limits;
  readonly calls: OpenCalls<TenantCall>;
  /** The weight (see `weightOf`) of the requests that the database has not begun to answer. */
  queued: number;
  /** Resolves once the thread has opened the database. */
  readonly opened: Promise<void>;
  /** How many `TenantUse`s are not done. */
  users: number;
}

export function newTenant(fields: Omit<Tenant, 'calls' | 'queued' | 'users'>): Tenant {
  return { ...fields, calls: new OpenCalls(), queued: 0, users: 0 };
}

/** A call that a tenant is answering. */
export interface TenantCall {
  abort(failure: FactflowError): void;
  /** Moves the call from a placeholder to the new database, invisibly to the client. The call then owns `successor`. */
  moveTo(successor: TenantUse): void;
}

/** A counted reference, which keeps a tenant in memory until `done` is called. */
export interface TenantUse {
  readonly tenant: Tenant;
  readonly done: () => void;
}
