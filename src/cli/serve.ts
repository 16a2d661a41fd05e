import { type Command, InvalidArgumentError } from 'commander';
import { DEFAULT_LIMITS, type Limits, type Tuning } from '../database/index.js';
import { DEFAULT_ADDRESS, isLoopback } from '../protocol/wire/index.js';
import { startServer } from '../server/index.js';
import { parseAddress, parseDuration, parseSize } from './arguments.js';

interface ServeFlags extends Omit<Tuning, 'limits'> {
  readonly dir?: string;
  readonly listen: string;
  readonly insecure?: boolean;
  readonly limit?: Partial<Limits>;
}

export function addServe(program: Command): void {
  const command: Command = program
    .command('serve')
    .description('run a server until it gets SIGINT or SIGTERM')
    .option('--dir <folder>', 'where to keep the data; without it, nothing outlives the server')
    .option(
      '--listen <host:port>',
      'the address to serve on; port 0 picks a free one',
      parseAddress,
      DEFAULT_ADDRESS,
    )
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
    .option('--limit <name=number>', `change one of ${Object.keys(DEFAULT_LIMITS).join(', ')}`, parseLimit)
    .addHelpText('after', '\nExample:\n  factflow serve --dir ./data')
    .action(async ({ dir, listen, insecure, limit, ...tuning }: ServeFlags) => {
      if (!insecure && !isLoopback(listen)) {
        command.error(
          `error: anyone who can reach ${listen} could read and write all data; pass --insecure to allow that`,
        );
      }
      const server = await startServer({ dir, listen, limits: limit, ...tuning });
      const signalled = untilSignalled();
      if (dir === undefined)
        console.error('without --dir, all data is kept in memory and lost when the server stops');
      console.log(`listening on ${server.address}`);
      await signalled;
      await server.stop();
    });
}

/** A second signal finds no listener, and so ends the process at once. */
function untilSignalled(): Promise<void> {
  return new Promise((resolve) => {
    const onSignal = (): void => {
      process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
      resolve();
    };
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  });
}

function parseLimit(text: string, earlier?: Partial<Limits>): Partial<Limits> {
  const [name, number] = text.split('=');
  if (Object.hasOwn(DEFAULT_LIMITS, name) && Number(number) >= 1)
    return { ...earlier, [name]: Number(number) };
  throw new InvalidArgumentError(
    `Write NAME=NUMBER, where NAME is one of ${Object.keys(DEFAULT_LIMITS).join(', ')}.`,
  );
}
