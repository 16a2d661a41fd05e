import { promisify } from 'node:util';
import { Server as GrpcServer, ServerCredentials } from '@grpc/grpc-js';
import { HealthImplementation } from 'grpc-health-check';
import type { Tuning } from '../database/index.js';
import { FactflowError, messageOf } from '../protocol/index.js';
import { loadService, MAX_MESSAGE_BYTES, SERVICE_NAME } from '../protocol/wire/index.js';
import { Databases } from './databases.js';
import { handlers } from './handlers.js';
import { reflection } from './reflection.js';

export interface ServerOptions extends Tuning {
  /** `HOST:PORT`. Port 0 picks a free one. */
  readonly listen: string;
  /** Without a folder, all is kept in memory. */
  readonly dir?: string;
}

export interface Server {
  readonly address: string;
  /** Finishes the calls that have begun, ends all streams and closes the databases. */
  stop(): Promise<void>;
}

/** How long a stopping server lets clients read what is on its way to them. */
const GRACE_MS = 1000;

/** Resolves once the default database has recovered and the port is open. */
export async function startServer({ listen, ...options }: ServerOptions): Promise<Server> {
  const databases = new Databases(options);
  await databases.of();
  const grpc = new GrpcServer({
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc.enable_channelz': 0,
  });
  const health = new HealthImplementation({ '': 'SERVING', [SERVICE_NAME]: 'SERVING' });
  grpc.addService(loadService(), handlers(databases));
  health.addToServer(grpc);
  reflection().addToServer(grpc);

  const stop = async (): Promise<void> => {
    for (const service of ['', SERVICE_NAME]) health.setStatus(service, 'NOT_SERVING');
    const drained = promisify(grpc.tryShutdown.bind(grpc))();
    await databases.close();
    const timer = setTimeout(() => grpc.forceShutdown(), GRACE_MS);
    await drained.finally(() => clearTimeout(timer));
  };
  try {
    const port = await promisify(grpc.bindAsync.bind(grpc))(listen, ServerCredentials.createInsecure());
    return { address: listen.replace(/\d+$/, String(port)), stop };
  } catch (error) {
    await stop();
    throw new FactflowError('UNAVAILABLE', `cannot listen on ${listen}: ${messageOf(error)}`);
  }
}
