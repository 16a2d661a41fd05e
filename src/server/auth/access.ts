import { describe, FactflowError, toDatabaseName } from '../../protocol/index.js';
import type { Methods } from '../../protocol/wire/index.js';
import type { CallHeaders } from '../client-call.js';
import { EVERY_DATABASE, type Grant, type Scope } from './grant.js';
import type { Tokens } from './tokens.js';

const REQUIRED_SCOPE: Record<keyof Methods, Scope> = {
  Query: 'read',
  Subscribe: 'read',
  QueryView: 'read',
  SubscribeView: 'read',
  ListViews: 'read',
  Explain: 'read',
  Why: 'read',
  Impact: 'read',
  Stats: 'read',
  ListWriters: 'read',
  ReadStream: 'read',
  DatabaseExists: 'read',
  OpenWriter: 'write',
  Write: 'write',
  AdvanceWriter: 'write',
  CloseWriter: 'write',
  Transact: 'write',
  TransactStream: 'write',
  DefineAttributes: 'write',
  RegisterRules: 'write',
  DropRules: 'write',
  CreateView: 'write',
  DropView: 'write',
  Backup: 'admin',
  ListDatabases: 'admin',
  DropDatabase: 'admin',
};

/** The only methods that a token confined to views may call. Each read on a `ReadStream` is authorised again. */
const CONFINED_METHODS: readonly (keyof Methods)[] = ['QueryView', 'SubscribeView', 'ReadStream'];

/** What a server without authentication grants everyone. */
const EVERYTHING: Grant = { database: EVERY_DATABASE, scopes: ['admin'], expires: Infinity };

export interface Access {
  readonly database: string;
  readonly grant: Grant;
}

/** Checks a call's token before the database is looked up, so that a refusal reveals nothing and creates nothing. */
export async function authorise(
  method: keyof Methods,
  headers: CallHeaders,
  tokens: Tokens | undefined,
): Promise<Access> {
  const grant = tokens ? await tokens.grantOf(headers.authorization) : EVERYTHING;
  const database = toDatabaseName(headers.database);
  if (!coversDatabase(grant, database))
    throw denied(
      `the token is for the database ${describe(grant.database)}, and this call is for ${describe(database)}`,
    );
  if (!grant.scopes.includes(REQUIRED_SCOPE[method]) && !grant.scopes.includes('admin'))
    throw denied(`${method} needs a token with the scope ${REQUIRED_SCOPE[method]}`);
  if (grant.confinement && !CONFINED_METHODS.includes(method))
    throw denied('the token allows only reading the views that it names');
  return { database, grant };
}

export function coversDatabase(grant: Grant, database: string): boolean {
  return grant.database === database || grant.database === EVERY_DATABASE;
}

function denied(message: string): FactflowError {
  return new FactflowError('PERMISSION_DENIED', message);
}
