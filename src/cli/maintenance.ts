import { open, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { type Command, Option } from 'commander';
import { connect } from '../../clients/typescript/index.js';
import { check, restore } from '../database/index.js';
import { FactflowError, invalid, messageOf, plural, printable, quote } from '../protocol/index.js';
import { DEFAULT_ADDRESS } from '../protocol/wire/index.js';
import { syncFolder } from '../storage/index.js';
import { parseAddress, parseTx } from './arguments.js';

export function addMaintenance(program: Command): void {
  const database = (description: string): Option =>
    new Option('--database <name>', description).env('FACTFLOW_DATABASE').default('default');
  program
    .command('backup')
    .description('copy a database from a running server into a file')
    .argument('<file>', 'the file to write; one that exists is replaced once the new one is whole')
    .addOption(
      new Option('--address <host:port>', 'the server')
        .env('FACTFLOW_ADDRESS')
        .default(DEFAULT_ADDRESS)
        .argParser(parseAddress),
    )
    .addOption(database('the database to copy'))
    .addHelpText('after', '\nExample:\n  factflow backup monday.backup --database acme')
    .action(backup);
  program
    .command('restore')
    .description('make a database from a backup, as a new history')
    .argument('<file>', 'a file that backup wrote')
    .requiredOption('--dir <folder>', 'the data folder, which must not hold the database yet')
    .addOption(database('the name to give it'))
    .option(
      '--tx <number>',
      "go back to this commit, which must be in the backup's retained history",
      parseTx,
    )
    .addHelpText(
      'after',
      '\nExample:\n  factflow restore monday.backup --dir ./data --database acme --tx 1200',
    )
    .action(async (file: string, flags: { dir: string; database: string; tx?: number }) => {
      const { tx, facts } = await restore(file, flags);
      console.log(`restored ${flags.database} at transaction ${tx}, with ${plural(facts, 'fact')}`);
    });
  program
    .command('check')
    .description('verify every checksum in a data folder that no server is using')
    .requiredOption('--dir <folder>', 'the data folder')
    .addHelpText('after', '\nExample:\n  factflow check --dir ./data')
    .action(({ dir }: { dir: string }) => checkFolder(dir));
}

async function backup(path: string, flags: { address: string; database: string }): Promise<void> {
  if ((await stat(path).catch(() => undefined))?.isFile() === false)
    throw invalid(`${quote(path)} is not a file`);
  const database = await connect({ ...flags, retry: 0 });
  const partial = `${path}.${process.pid}.partial`;
  try {
    const file = await open(partial, 'wx', 0o600);
    await writeFile(file, database.backup())
      .then(() => file.sync())
      .finally(() => file.close());
    await rename(partial, path);
    await syncFolder(dirname(path));
    console.log(`wrote ${plural((await stat(path)).size, 'byte')} to ${printable(path)}`);
  } catch (error) {
    await rm(partial, { force: true });
    throw error instanceof FactflowError
      ? error
      : invalid(`cannot write ${quote(path)}: ${messageOf(error)}`);
  } finally {
    await database.close();
  }
}

async function checkFolder(dir: string): Promise<void> {
  let damaged = 0;
  for await (const { database, records, checkpoints, blocks, damage } of check(dir)) {
    const whole = [plural(records, 'log record'), plural(checkpoints, 'checkpoint'), plural(blocks, 'block')];
    console.log(`${database}: ${damage.length > 0 ? 'damaged' : `ok (${whole.join(', ')})`}`);
    for (const line of damage) console.log(`  ${printable(line)}`);
    if (damage.length > 0) damaged++;
  }
  if (damaged > 0) throw new FactflowError('DATA_LOSS', `found damage in ${plural(damaged, 'database')}`);
}
