// The gateway runs on the main thread. It authorises each call, and relays it undecoded to its database's thread.
import type { Readable } from 'node:stream';
import { stopping, toFactflowError } from '../../protocol/index.js';
import { loadService, type Methods, type ResponseOf } from '../../protocol/wire/index.js';
import { type Access, authorise, coversDatabase } from '../auth/access.js';
import type { ClientCall } from '../client-call.js';
import type { Grant } from '../auth/grant.js';
import { type Monitors, monitored } from '../monitoring/call-monitor.js';
import { ReadStream } from './read-stream.js';
import { relay } from './relay.js';
import type { TenantPool } from '../hosting/tenant-pool.js';
import type { Tokens } from '../auth/tokens.js';

/** The methods that create their database if it does not exist. No other method can change an empty database. */
const CREATING: readonly (keyof Methods)[] = [
  'Transact',
  'TransactStream',
  'DefineAttributes',
  'RegisterRules',
  'CreateView',
  'OpenWriter',
];

export class Gateway {
  readonly #tenants: TenantPool;
  readonly #tokens: Tokens | undefined;
  readonly #monitors: Monitors;
  readonly #readStreams = new Set<ReadStream>();

  constructor(tenants: TenantPool, tokens: Tokens | undefined, monitors: Monitors) {
    this.#tenants = tenants;
    this.#tokens = tokens;
    this.#monitors = monitors;
  }

  /** Answers or refuses a call. Resolves once the call has started, with its grant, or undefined if it was refused. */
  readonly serve = async (given: ClientCall): Promise<Grant | undefined> => {
    const call = monitored(given, this.#monitors);
    try {
      const access = await authorise(call.method, call.headers, this.#tokens);
      await this.#route(call, access, await call.receive());
      return access.grant;
    } catch (error) {
      call.finish(toFactflowError(error));
      return undefined;
    }
  };

  /** Ends the read streams, which would otherwise wait for more reads for ever. */
  close(): void {
    for (const stream of this.#readStreams) stream.end(stopping());
  }

  async #route(call: ClientCall, { database, grant }: Access, request: Uint8Array | Readable): Promise<void> {
    const [{ method }, tenants] = [call, this.#tenants];
    if (call.isCancelled()) return;
    switch (method) {
      case 'ReadStream': {
        const stream = new ReadStream(call, request as Readable, grant, this.serve);
        this.#readStreams.add(stream);
        return void (request as Readable).once('close', () => this.#readStreams.delete(stream));
      }
      case 'ListDatabases': {
        const databases = (await tenants.list()).filter(({ name }) => coversDatabase(grant, name));
        return respond(call, method, { databases });
      }
      case 'DatabaseExists':
        return respond(call, method, { exists: await tenants.exists(database) });
      case 'DropDatabase':
        await tenants.drop(database);
        return respond(call, method, {});
      default: {
        const use = CREATING.includes(method) ? tenants.useOrCreate(database) : tenants.use(database);
        return relay({ call, method, request, grant }, await use);
      }
    }
  }
}

function respond<Method extends keyof Methods>(
  call: ClientCall,
  method: Method,
  response: ResponseOf<Method>,
): void {
  call.write(loadService()[method].responseSerialize(response));
  call.finish();
}
