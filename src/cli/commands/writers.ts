import type { Command } from 'commander';
import { showTime } from '../../import/mapping/time-column.js';
import { type Database, quote, type RefusedWrite, type WriterDescription } from '../../protocol/index.js';
import { parseLifetime, parseTime } from '../arguments.js';
import { readingDatabase, withDatabase } from '../client.js';
import { findNamed } from '../input/find-named.js';
import { unlessForbidden } from '../live/follow.js';
import { type Format, recordLines, withKeywords } from '../output/formats.js';
import { tableLines } from '../output/table.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags, printCommit, printOk, withExamples } from './common-options.js';

const LIST = ['factflow writers', 'factflow writers --format json'];
const OPEN = ['factflow writers open east --from 2025-03-14', 'factflow writers open west --lease 30s'];
const ADVANCE = ['factflow writers advance east 2025-03-14T09:30:00Z', 'factflow writers advance east 60000'];
const CLOSE = ['factflow writers close east'];

export function defineWriters(writers: Command, terminal: Terminal): void {
  writers.showHelpAfterError('see factflow writers --help');
  withExamples(writers, [LIST[0], OPEN[0], ADVANCE[0], ...CLOSE]);
  const named = (name: string): Command => writers.command(name).argument('<name>', "the writer's name");

  const list = writers
    .command('list', { isDefault: true })
    .description('list the writers, which is the default');
  withCommonOptions(list, LIST).action((flags: Flags) =>
    readingDatabase(flags, terminal, async (database) =>
      printWriters(terminal, await database.listWriters(), flags.format),
    ),
  );

  const open = named('open')
    .description('open a writer, which holds the frontier until it advances or is closed')
    .option(
      '--from <time>',
      "milliseconds or an ISO instant (default: the database's frontier, or 0)",
      parseTime,
    )
    .option('--lease <duration>', 'close it when it has been idle for so long, as in 30s', parseLifetime);
  withCommonOptions(open, OPEN).action((name: string, flags: Flags & { from?: number; lease?: number }) =>
    withDatabase(flags, async (database) => {
      const known = await describeWriter(database, name);
      const lease = flags.lease ?? (known?.open ? known.lease : undefined);
      const { frontier } = await database.writer(name, { from: flags.from, lease });
      if (known?.open) terminal.warn([`the writer ${quote(name)} was open already, and keeps its frontier`]);
      await printOk(terminal, `open at ${showTime(frontier)}`, { name, frontier }, flags.format);
    }),
  );

  const advance = named('advance')
    .description('promise that a writer writes nothing before a time')
    .argument('<time>', 'milliseconds or an ISO instant', parseTime);
  withCommonOptions(advance, ADVANCE).action((name: string, time: number, flags: Flags) =>
    readingDatabase(flags, terminal, async (database) => {
      // `database.writer` opens a writer that is not open, so a misspelt name would hold back the frontier.
      const openWriters = (await database.listWriters()).filter((each) => each.open);
      const writer = await database.writer(name, {
        lease: findNamed(openWriters, name, 'open writer').lease,
      });
      const { tx, frontier, refused } = await writer.advance(time);
      if (writer.frontier > time)
        terminal.warn([`the writer was at ${showTime(writer.frontier)} already, and stays there`]);
      terminal.warn(refusalLines(name, refused));
      const text = `at transaction ${tx}; the database's frontier is ${showTime(frontier)}`;
      await printOk(terminal, text, { tx, frontier }, flags.format);
    }),
  );

  const close = named('close').description('close a writer, so that it no longer holds the frontier');
  withCommonOptions(close, CLOSE).action((name: string, flags: Flags) =>
    readingDatabase(flags, terminal, async (database) => {
      await printCommit(terminal, await database.closeWriter(name), flags.format);
      const closed = await describeWriter(database, name);
      terminal.warn(refusalLines(name, closed?.refused ?? []));
    }),
  );
}

/** Returns undefined if there is no such writer, or if the token may not list writers. */
async function describeWriter(database: Database, name: string): Promise<WriterDescription | undefined> {
  return (await database.listWriters().catch(unlessForbidden))?.find((each) => each.name === name);
}

async function printWriters(
  terminal: Terminal,
  writers: readonly WriterDescription[],
  format: Format,
): Promise<void> {
  if (format !== 'table') {
    const described = (write: RefusedWrite) => (format === 'edn' ? withKeywords({ ...write }) : { ...write });
    const rows = writers.map(({ name, open, frontier, holding, lease = 0, waiting, refused }) => [
      ...[name, open, frontier, holding, lease, waiting],
      format === 'csv' ? refused.length : refused.map(described),
    ]);
    const columns = ['name', 'open', 'frontier', 'holding', 'lease', 'waiting', 'refused'];
    return terminal.print(recordLines({ columns, rows }, format, terminal.isScreen));
  }
  const rows = writers.map(({ name, open, frontier, holding, lease, waiting, refused }) => [
    name,
    holding ? 'holding' : open ? 'open' : 'closed',
    showTime(frontier),
    lease === undefined ? '' : `${lease}ms`,
    waiting,
    refused.length,
  ]);
  const columns = ['writer', 'state', 'frontier', 'lease', 'waiting', 'refused'];
  await terminal.print(rows.length > 0 ? tableLines(columns, rows) : ['no writers']);
  terminal.warn(writers.flatMap(({ name, refused }) => refusalLines(name, refused)));
}

function refusalLines(name: string, refused: readonly RefusedWrite[]): string[] {
  return refused.map(
    ({ time, message }) => `the write of ${quote(name)} at ${showTime(time)} was refused: ${message}`,
  );
}
