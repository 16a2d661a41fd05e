import { once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { DEFAULT_LIMITS, MAX_WORKERS, type Limits } from '../protocol/index.js';
import { DEFAULT_ADDRESS, isLoopback } from '../protocol/wire/address.js';
import type { LogLevel, ServerOptions } from '../server/index.js';
import { parseAddress, parseCount, parseDuration, parseSize } from './arguments.js';
import { type AuthFlags, takeAuthFlags, withAuthOptions } from './auth.js';
import { type LogFlags, takeLogFlags, withLogOptions } from './cluster.js';

const LOG_LEVELS: readonly LogLevel[] = ['debug', 'info', 'warn', 'error', 'silent'];

type LimitFlags = Pick<ServerOptions, 'limits' | 'databaseLimits'>;

interface ServeFlags
  extends Omit<ServerOptions, keyof LimitFlags | 'auth' | 'tls' | 'log' | 'nats'>, AuthFlags, LogFlags {
  readonly logLevel: LogLevel;
  readonly insecure?: boolean;
  readonly limit?: LimitFlags;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsClientCa?: string;
}

export function defineServe(command: Command): void {
  command
    .option('--dir <folder>', 'where to keep the data; without it or --log, nothing outlives the server')
    .option(
      '--listen <host:port>',
      'the address to serve on; port 0 picks a free one',
      parseAddress,
      DEFAULT_ADDRESS,
    );
  withAuthOptions(command)
    .option('--tls-cert <file>', "the server's certificate, in PEM")
    .option('--tls-key <file>', "that certificate's key")
    .option('--tls-client-ca <file>', 'demand client certificates that this authority has signed')
    .option(
      '--insecure',
      'allow an address that other machines can reach, although there is no authentication',
    )
    .option(
      '--retention <duration>',
      'how far back asOf and cursors reach, as in 90s, 15m, 12h or 7d (default: 1h)',
      parseDuration,
    )
    .option(
      '--retention-bytes <size>',
      'the most history that a database keeps (default: 1GiB, or 32MiB without --dir)',
      parseSize,
    )
    .option(
      '--checkpoint-bytes <size>',
      'how much log a checkpoint waits for, unless a minute passes (default: 16MiB)',
      parseSize,
    )
    .option(
      '--limit <[database:]name=number>',
      `change one of ${Object.keys(DEFAULT_LIMITS).join(', ')}, for all databases or for one`,
      parseLimit,
    )
    .option(
      '--idle <duration>',
      'how long a database stays in memory without a call (default: 5m)',
      parseDuration,
    )
    .option('--open-databases <count>', 'how many databases may be in memory (default: 1024)', parseCount)
    .option('--threads <count>', 'how many databases get a thread of their own (default: 64)', parseCount)
    .option(
      '--workers <count>',
      `how many threads run a large join, up to ${MAX_WORKERS} (default: the cores)`,
      parseWorkers,
    )
    .option(
      '--keepalive <duration>',
      'how often a client is pinged, and how long it has to answer (default: 20s)',
      parseDuration,
    )
    .option(
      '--metrics <host:port>',
      'serve Prometheus metrics at /metrics; port 0 picks a free one',
      parseAddress,
    )
    .addOption(
      new Option('--log-level <level>', 'the least that is logged, as JSON on standard error')
        .choices(LOG_LEVELS)
        .default('info'),
    );
  withLogOptions(command, 'share all databases with the other servers on this NATS JetStream')
    .addHelpText(
      'after',
      '\nExample:\n  factflow serve --dir ./data --auth-secret-file secret --limit acme:subscriptions=500',
    )
    .action(async (given: ServeFlags) => {
      const [nats, others] = await takeLogFlags(given, command);
      const [auth, flags] = takeAuthFlags(others, command);
      const {
        insecure,
        limit,
        logLevel,
        tlsCert: cert,
        tlsKey: key,
        tlsClientCa: clientCa,
        ...options
      } = flags;
      const { dir, listen, metrics } = options;
      const tls = cert === undefined || key === undefined ? undefined : { cert, key, clientCa };
      if (!tls && (cert ?? key ?? clientCa) !== undefined)
        command.error('error: TLS needs both --tls-cert and --tls-key');
      if (!insecure && !auth && clientCa === undefined && !isLoopback(listen)) {
        command.error(
          `error: anyone who can reach ${listen} could read and write all data; pass --auth-secret-file, --auth-jwks-file, --auth-jwks-url or --tls-client-ca, or --insecure to allow that`,
        );
      }
      if (!insecure && metrics !== undefined && !isLoopback(metrics)) {
        command.error(
          `error: metrics ask for no token, so anyone who can reach ${metrics} could read the names and sizes of databases; pass --insecure to allow that`,
        );
      }
      // Once a burst of calls has outlived a collection, V8 would allocate every later call in the old generation.
      setFlagsFromString('--no-allocation-site-pretenuring');
      const { divertWarnings, Log, startServer } = await import('../server/index.js');
      const log = new Log(logLevel);
      divertWarnings((message) => log.warn(message));
      // Catch signals during startup too. An uncaught signal would leave the `STARTING` file behind (see
      // `start-marker.ts`), and the next startup would conclude that the view being evaluated had crashed the process.
      const signal = onFirstSignal();
      const server = await startServer({ ...options, ...limit, auth, tls, log, nats, signal }).catch(
        (error: unknown) => (signal.aborted ? process.exit() : Promise.reject(error as Error)),
      );
      if (auth && !tls && !isLoopback(listen))
        log.warn('without --tls-cert, tokens and data can be read on the network');
      if (auth?.jwksUrl !== undefined && auth.audience === undefined)
        log.warn('without --auth-audience, tokens that the provider made for other services are accepted');
      if (dir === undefined && !nats)
        log.warn('without --dir, all data is kept in memory and lost when the server stops');
      console.log(`listening on ${server.address}`);
      if (server.metricsAddress) console.log(`metrics on http://${server.metricsAddress}/metrics`);
      if (!signal.aborted) await once(signal, 'abort');
      await server.stop();
      await log.flush();
      process.exit();
    });
}

/** Aborts on the first SIGINT or SIGTERM. A second signal finds no listener, and so ends the process at once. */
function onFirstSignal(): AbortSignal {
  const controller = new AbortController();
  const onSignal = (): void => {
    process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
    controller.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return controller.signal;
}

function parseLimit(text: string, earlier: LimitFlags = {}): LimitFlags {
  const [, database, name = '', amount] = /^(?:([\w.-]+):)?(\w+)=(.+)$/.exec(text) ?? [];
  const number = name.endsWith('Bytes') && Number.isNaN(Number(amount)) ? parseSize(amount) : Number(amount);
  if (name === 'transactionOperations' && number > DEFAULT_LIMITS[name])
    throw new InvalidArgumentError('That limit cannot be raised.');
  if (Object.hasOwn(DEFAULT_LIMITS, name) && number >= 1) {
    const { limits, databaseLimits } = earlier;
    const changed = (given?: Partial<Limits>): Partial<Limits> => ({ ...given, [name]: number });
    return database === undefined
      ? { databaseLimits, limits: changed(limits) }
      : { limits, databaseLimits: { ...databaseLimits, [database]: changed(databaseLimits?.[database]) } };
  }
  throw new InvalidArgumentError(
    `Write NAME=NUMBER or DATABASE:NAME=NUMBER, where NAME is one of ${Object.keys(DEFAULT_LIMITS).join(', ')}.`,
  );
}

function parseWorkers(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_WORKERS) return Number(text);
  throw new InvalidArgumentError(`Write a whole number from 1 to ${MAX_WORKERS}.`);
}
