import { type Command, InvalidArgumentError } from 'commander';
import { DEFAULT_LIMITS, type Limits } from '../database/index.js';
import { DEFAULT_ADDRESS, isLoopback } from '../protocol/wire/index.js';
import { startServer } from '../server/index.js';

interface ServeFlags {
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
    .option('--limit <name=number>', `change one of ${Object.keys(DEFAULT_LIMITS).join(', ')}`, parseLimit)
    .addHelpText('after', '\nExample:\n  factflow serve --dir ./data')
    .action(async ({ dir, listen, insecure, limit }: ServeFlags) => {
      if (!insecure && !isLoopback(listen)) {
        command.error(
          `error: anyone who can reach ${listen} could read and write all data; pass --insecure to allow that`,
        );
      }
      const server = await startServer({ dir, listen, limits: limit });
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

function parseAddress(text: string): string {
  const port = /^(?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5})$/i.exec(text)?.[1];
  if (port === undefined || Number(port) > 65535)
    throw new InvalidArgumentError('Write HOST:PORT, as in 127.0.0.1:7411.');
  return text;
}

function parseLimit(text: string, earlier?: Partial<Limits>): Partial<Limits> {
  const [name, number] = text.split('=');
  if (Object.hasOwn(DEFAULT_LIMITS, name) && Number(number) >= 1)
    return { ...earlier, [name]: Number(number) };
  throw new InvalidArgumentError(
    `Write NAME=NUMBER, where NAME is one of ${Object.keys(DEFAULT_LIMITS).join(', ')}.`,
  );
}
