import type { Command } from 'commander';
import { showTime } from '../../import/mapping/time-column.js';
import {
  type Database,
  FactflowError,
  quote,
  type RefusedWrite,
  suggestion,
  type WriterDescription,
} from '../../protocol/index.js';
import { parseLifetime, parseTime } from '../arguments.js';
import { readingDatabase, withDatabase } from '../client.js';
import { unlessForbidden } from '../live/follow.js';
import { fieldLines, type Format, recordLines, rowLines, withKeywords } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';
import { finish, type Flags, printCommit, withExamples } from './common-options.js';

const LIST = ['factflow writers', 'factflow writers --format json'];
const OPEN = ['factflow writers open east --from 2025-03-14', 'factflow writers open west --lease 30s'];
const ADVANCE = ['factflow writers advance east 2025-03-14T09:30:00Z', 'factflow writers advance east 60000'];
const CLOSE = ['factflow writers close east'];

export function addWriters(program: Command, terminal: Terminal): void {
  const writers = program
    .command('writers')
    .description('list, open, advance or close the sources of writes in event time')
    .showHelpAfterError('see factflow writers --help');
  withExamples(writers, [LIST[0], OPEN[0], ADVANCE[0], ...CLOSE]);
  const named = (name: string): Command => writers.command(name).argument('<name>', "the writer's name");

  const list = writers
    .command('list', { isDefault: true })
    .description('list the writers, which is the default');
  finish(list, LIST).action((flags: Flags) =>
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
  finish(open, OPEN).action((name: string, flags: Flags & { from?: number; lease?: number }) =>
    withDatabase(flags, async (database) => {
      const known = (await database.listWriters().catch(unlessForbidden))?.find(
        (each) => each.open && each.name === name,
      );
      const { frontier } = await database.writer(name, {
        from: flags.from,
        lease: flags.lease ?? known?.lease,
      });
      if (known) terminal.warn([`the writer ${quote(name)} was open already, and keeps its frontier`]);
      await printOutcome(terminal, `open at ${showTime(frontier)}`, { name, frontier }, flags.format);
    }),
  );

  const advance = named('advance')
    .description('promise that a writer writes nothing before a time')
    .argument('<time>', 'milliseconds or an ISO instant', parseTime);
  finish(advance, ADVANCE).action((name: string, time: number, flags: Flags) =>
    withDatabase(flags, async (database) => {
      const writer = await database.writer(name, { lease: (await findOpen(database, name)).lease });
      const { tx, frontier, refused } = await writer.advance(time);
      if (writer.frontier > time)
        terminal.warn([`the writer was at ${showTime(writer.frontier)} already, and stays there`]);
      terminal.warn(refusalLines(name, refused));
      const text = `at transaction ${tx}; the database's frontier is ${showTime(frontier)}`;
      await printOutcome(terminal, text, { tx, frontier }, flags.format);
    }),
  );

  const close = named('close').description('close a writer, so that it no longer holds the frontier');
  finish(close, CLOSE).action((name: string, flags: Flags) =>
    withDatabase(flags, async (database) => {
      await printCommit(terminal, await database.closeWriter(name), flags.format);
      const closed = (await database.listWriters().catch(unlessForbidden))?.find(
        (each) => each.name === name,
      );
      terminal.warn(refusalLines(name, closed?.refused ?? []));
    }),
  );
}

/** Taking up a writer would open one that is not, so a slip in its name would hold the frontier. */
async function findOpen(database: Database, name: string): Promise<WriterDescription> {
  const open = new Map(
    (await database.listWriters()).filter((each) => each.open).map((each) => [each.name, each]),
  );
  if (open.has(name)) return open.get(name)!;
  throw new FactflowError(
    'NOT_FOUND',
    `there is no open writer named ${quote(name)}${suggestion(name, open.keys())}`,
  );
}

function printOutcome(
  terminal: Terminal,
  text: string,
  fields: Record<string, string | number>,
  format: Format,
): Promise<void> {
  return terminal.print(
    format === 'table' ? [`ok, ${text}`] : fieldLines(fields, { format, isScreen: terminal.isScreen }),
  );
}

async function printWriters(
  terminal: Terminal,
  writers: readonly WriterDescription[],
  format: Format,
): Promise<void> {
  const style = { format, isScreen: terminal.isScreen };
  if (format !== 'table') {
    const described = (write: RefusedWrite) => (format === 'edn' ? withKeywords({ ...write }) : { ...write });
    const rows = writers.map(({ name, open, frontier, holding, lease = 0, waiting, refused }) => [
      ...[name, open, frontier, holding, lease, waiting],
      format === 'csv' ? refused.length : refused.map(described),
    ]);
    const columns = ['name', 'open', 'frontier', 'holding', 'lease', 'waiting', 'refused'];
    return terminal.print(recordLines({ columns, rows }, style));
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
  await terminal.print(rows.length > 0 ? rowLines({ columns, rows }, style) : ['no writers']);
  terminal.warn(writers.flatMap(({ name, refused }) => refusalLines(name, refused)));
}

function refusalLines(name: string, refused: readonly RefusedWrite[]): string[] {
  return refused.map(
    ({ time, message }) => `the write of ${quote(name)} at ${showTime(time)} was refused: ${message}`,
  );
}
