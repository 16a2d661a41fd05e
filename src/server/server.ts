import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Server as GrpcServer } from '@grpc/grpc-js';
import { HealthImplementation } from 'grpc-health-check';
import { FactflowError, messageOf } from '../protocol/index.js';
import { KEEPALIVE_MS, keepalive, MAX_MESSAGE_BYTES, SERVICE_NAME } from '../protocol/wire/index.js';
import type { NatsOptions } from '../storage/index.js';
import { catalogueIn } from './hosting/catalogue.js';
import { credentialsFor, type TlsFiles } from './auth/credentials.js';
import { Gateway } from './gateway/gateway.js';
import { limitPublicRequests, registerService } from './gateway/grpc-calls.js';
import type { Endpoint } from './monitoring/endpoint.js';
import type { Log } from './logging/log.js';
import { reflection } from './gateway/reflection.js';
import { type HostingOptions, IDLE_MS, TenantPool } from './hosting/tenant-pool.js';
import type { AuthOptions } from './auth/tokens.js';

export interface ServerOptions extends HostingOptions {
  /** `HOST:PORT`. Port 0 picks a free port. */
  readonly listen: string;
  /** The data folder. Without `dir` or `nats`, all data is kept in memory. */
  readonly dir?: string;
  /** The shared log of the cluster to join. */
  readonly nats?: NatsOptions;
  /** How tokens are verified. Without this option, calls need no token. */
  readonly auth?: AuthOptions;
  readonly tls?: TlsFiles;
  /** The milliseconds between pings of a client, and also the timeout of each ping. */
  readonly keepalive?: number;
  /** The `HOST:PORT` on which to serve `/metrics`, without authentication. */
  readonly metrics?: string;
  /** Without a log, the server reports only warnings, through `process.emitWarning`. */
  readonly log?: Log;
  /** Aborts a startup that is still evaluating views. `startServer` then rejects. */
  readonly signal?: AbortSignal;
}

export interface Server {
  readonly address: string;
  readonly metricsAddress?: string;
  /** Finishes the calls that have begun, ends all streams and closes the databases. */
  stop(): Promise<void>;
}

/** How long a stopping server waits for clients to read the responses that are in flight. */
const GRACE_MS = 1000;

/** Resolves once the default database has recovered, or the cluster's log is reached, and the port is open. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const { listen, dir, nats, auth, tls, metrics, log, signal } = options;
  const tokens = auth && (await (await import('./auth/tokens.js')).Tokens.load(auth));
  const credentials = await credentialsFor(tls);
  const viewIdle = options.idle ?? IDLE_MS;
  const cluster =
    nats && (await (await import('./hosting/cluster.js')).Cluster.join({ nats, viewIdle }, dir));
  const tenants = new TenantPool(options, cluster ?? (dir === undefined ? dir : catalogueIn(dir)), log);
  let endpoint: Endpoint | undefined;
  let gateway: Gateway | undefined;
  // The logging and metrics libraries are loaded while another thread recovers the default database.
  const monitor = async (): Promise<void> => {
    await nextTurn();
    log?.prepare();
    if (metrics !== undefined)
      endpoint = await (await import('./monitoring/endpoint.js')).serveMetrics(metrics, tenants);
  };
  const starting = [tenants.start(), monitor()];
  const interrupt = (): void => tenants.interruptEvaluations();
  signal?.addEventListener('abort', interrupt);
  const grpc = new GrpcServer({
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc.enable_channelz': 0,
    ...keepalive(options.keepalive ?? KEEPALIVE_MS),
    interceptors: [limitPublicRequests],
  });
  const health = new HealthImplementation({ '': 'SERVING', [SERVICE_NAME]: 'SERVING' });
  health.addToServer(grpc);
  reflection().addToServer(grpc);
  let isStopping = false;
  const report = (isServing: boolean): void => {
    for (const service of ['', SERVICE_NAME])
      health.setStatus(service, isServing && !isStopping ? 'SERVING' : 'NOT_SERVING');
  };
  void cluster?.watch((outage) => {
    report(!outage);
    if (!outage) return log?.info('log reached again');
    log?.warn(outage.message);
    tenants.endCalls(outage);
  });

  const stop = async (): Promise<void> => {
    log?.info('server stopping');
    isStopping = true;
    report(false);
    const drained = promisify(grpc.tryShutdown.bind(grpc))();
    await tenants.close();
    gateway?.close();
    await cluster?.close();
    // A connection whose client reads nothing can outlast even a forced shutdown.
    await Promise.race([drained, sleep(GRACE_MS, undefined, { ref: false })]);
    grpc.forceShutdown();
    endpoint?.close();
    log?.info('server stopped');
  };
  try {
    // Wait for both tasks to settle, so that if one fails, `stop` can close what the other has opened.
    await Promise.allSettled(starting);
    signal?.removeEventListener('abort', interrupt);
    signal?.throwIfAborted();
    await Promise.all(starting);
    const { serve } = (gateway = new Gateway(tenants, tokens, { log, metrics: endpoint?.metrics }));
    registerService(grpc, (call) => void serve(call));
    const port = await promisify(grpc.bindAsync.bind(grpc))(listen, credentials).catch((error: unknown) => {
      throw new FactflowError('UNAVAILABLE', `cannot listen on ${listen}: ${messageOf(error)}`);
    });
    const [address, metricsAddress] = [listen.replace(/\d+$/, String(port)), endpoint?.address];
    log?.started({ address, metrics: metricsAddress });
    return { address, metricsAddress, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
