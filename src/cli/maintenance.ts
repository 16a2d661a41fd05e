import { mkdtemp, open, rename, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import type { Database } from '../../clients/typescript/index.js';
import type { Migration } from '../admin/index.js';
import { FactflowError, invalid, messageOf, plural, printable, quote } from '../protocol/index.js';
import type { NatsOptions } from '../storage/index.js';
import { syncFolder } from '../storage/sync.js';
import { parseTx } from './arguments.js';
import { type ClientFlags, databaseOption, withClientOptions, readingDatabase } from './client.js';
import { type LogFlags, takeLogFlags, withLogOptions } from './cluster.js';
import type { Terminal } from './output/terminal.js';
import { copying } from './migrate.js';

interface RestoreFlags {
  readonly database: string;
  readonly tx?: number;
}

/** Imports `admin` lazily, because it loads the engine, which `backup` does not need. */
const engine = (): Promise<typeof import('../admin/index.js')> => import('../admin/index.js');

export function defineBackup(command: Command, terminal: Terminal): void {
  withClientOptions(command)
    .argument('<file>', 'the file to write; one that exists is replaced once the new one is whole')
    .addHelpText('after', '\nExample:\n  factflow backup monday.backup --database acme')
    .action((file: string, flags: ClientFlags) =>
      readingDatabase(flags, terminal, (database) => backup(file, database)),
    );
}

export function defineRestore(command: Command): void {
  command
    .argument('<file>', 'a file that backup wrote')
    .option('--dir <folder>', 'the data folder, which must not hold the database yet')
    .addOption(databaseOption('the name to give it'))
    .option(
      '--tx <number>',
      "go back to this commit, which must be in the backup's retained history",
      parseTx,
    );
  withLogOptions(command, 'restore into the cluster on this NATS JetStream, in place of --dir')
    .addHelpText(
      'after',
      '\nExample:\n  factflow restore monday.backup --dir ./data --database acme --tx 1200',
    )
    .action(async (file: string, given: LogFlags & RestoreFlags & { dir?: string }) => {
      const [nats, { dir, ...flags }] = await takeLogFlags(given, command);
      if ((dir === undefined) === (nats === undefined)) command.error('error: give either --dir or --log');
      const { tx, facts } = await (nats
        ? restoreInto(nats, file, flags)
        : (await engine()).restore(file, { ...flags, dir: dir! }));
      console.log(`restored ${flags.database} at transaction ${tx}, with ${plural(facts, 'fact')}`);
    });
}

export function defineCheck(command: Command): void {
  command
    .requiredOption('--dir <folder>', 'the data folder')
    .addHelpText('after', '\nExample:\n  factflow check --dir ./data')
    .action(({ dir }: { dir: string }) => checkFolder(dir));
}

/** Restores the backup into a temporary data folder, which verifies all of it, and then copies it to the cluster. */
async function restoreInto(nats: NatsOptions, file: string, flags: RestoreFlags): Promise<Migration> {
  const dir = await mkdtemp(join(tmpdir(), 'factflow-'));
  try {
    await (await engine()).restore(file, { ...flags, dir });
    const migration = await copying(nats, (copy) => copy(dir, flags.database));
    if (migration.outcome === 'copied') return migration;
    const advice = 'restore under another name, or drop that one';
    throw new FactflowError('ALREADY_EXISTS', `the cluster has a database ${flags.database}: ${advice}`);
  } finally {
    await rm(dir, { recursive: true });
  }
}

async function backup(path: string, database: Database): Promise<void> {
  if ((await stat(path).catch(() => undefined))?.isFile() === false)
    throw invalid(`${quote(path)} is not a file`);
  const partial = `${path}.${process.pid}.partial`;
  try {
    const file = await open(partial, 'wx', 0o600);
    await writeFile(file, database.backup())
      .then(() => file.sync())
      .finally(() => file.close());
    await rename(partial, path);
    await syncFolder(dirname(path));
    const [{ size }, { tx, facts }] = [await stat(path), await database.stats()];
    console.log(
      `wrote ${plural(size, 'byte')} to ${printable(path)}; the database is at transaction ${tx}, with ${plural(facts, 'fact')}`,
    );
  } catch (error) {
    await rm(partial, { force: true });
    throw error instanceof FactflowError
      ? error
      : invalid(`cannot write ${quote(path)}: ${messageOf(error)}`);
  }
}

async function checkFolder(dir: string): Promise<void> {
  let damaged = 0;
  for await (const { database, records, checkpoints, blocks, damage } of (await engine()).check(dir)) {
    const whole = [plural(records, 'log record'), plural(checkpoints, 'checkpoint'), plural(blocks, 'block')];
    console.log(`${database}: ${damage.length > 0 ? 'damaged' : `ok (${whole.join(', ')})`}`);
    for (const line of damage) console.log(`  ${printable(line)}`);
    if (damage.length > 0) damaged++;
  }
  if (damaged > 0) throw new FactflowError('DATA_LOSS', `found damage in ${plural(damaged, 'database')}`);
}
