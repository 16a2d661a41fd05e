import type { Command } from 'commander';
import type { Migration } from '../admin/index.js';
import {
  FactflowError,
  invalid,
  messageOf,
  plural,
  printable,
  quote,
  toDatabaseName,
} from '../protocol/index.js';
import type { NatsOptions } from '../storage/index.js';
import { type LogFlags, takeLogFlags, withLogOptions } from './cluster.js';

type Copy = (dir: string, database: string, as?: string) => Promise<Migration>;

export function defineMigrate(command: Command): void {
  command
    .requiredOption('--dir <folder>', 'the data folder, which keeps its data')
    .option('--database <name>', 'copy only this one')
    .option('--as <name>', 'the name to give that one');
  withLogOptions(command, "the cluster's NATS JetStream")
    .addHelpText('after', '\nExample:\n  factflow migrate --dir ./data --log nats://127.0.0.1:4222')
    .action(async (given: LogFlags & { dir: string; database?: string; as?: string }) => {
      const [nats, { dir, database, as }] = await takeLogFlags(given, command);
      if (!nats) command.error('error: give --log nats://HOST:PORT');
      if (as !== undefined && database === undefined) command.error('error: --as needs --database');
      const { databasesIn } = await import('../database/durability/layout.js');
      const names =
        database === undefined ? await databasesIn(dir).catch(() => []) : [toDatabaseName(database)];
      if (names.length === 0) throw invalid(`the folder ${quote(dir)} holds no database`);
      const target = as === undefined ? as : toDatabaseName(as);
      await copying(nats, (copy) => copyEach(names, (name) => copy(dir, name, target)));
    });
}

/** Connects to NATS, and passes `action` a function that copies a database into the cluster. */
export async function copying<T>(options: NatsOptions, action: (copy: Copy) => Promise<T>): Promise<T> {
  const [{ migrate }, { Nats }] = await Promise.all([
    import('../admin/index.js'),
    import('../storage/nats/index.js'),
  ]);
  const nats = await Nats.connect(options);
  const copy: Copy = (dir, database, as = database) =>
    migrate(dir, database, { cluster: nats.cluster, seed: (fill) => nats.seed(as, fill) });
  return action(copy).finally(() => nats.close());
}

/** A database that fails to copy does not stop the others. A second run skips the databases that were copied. */
async function copyEach(names: readonly string[], copy: (name: string) => Promise<Migration>): Promise<void> {
  let left = 0;
  for (const name of names) {
    try {
      const { outcome, tx, facts } = await copy(name);
      if (outcome === 'taken')
        throw new Error(
          `the cluster has another database of that name; drop it there, or give --database ${name} --as NAME`,
        );
      console.log(
        outcome === 'copied'
          ? `copied ${name} at transaction ${tx}, with ${plural(facts, 'fact')}`
          : `skipped ${name}, which is empty or was copied before`,
      );
    } catch (error) {
      left++;
      console.error(`not copied: ${name}: ${printable(messageOf(error))}`);
    }
  }
  if (left > 0)
    throw new FactflowError('ABORTED', `${plural(left, 'database')} of ${names.length} could not be copied`);
}
