import type { Command } from 'commander';
import type { Database } from '../../protocol/index.js';
import { readingDatabase } from '../client.js';
import { type Heading, headingOf } from '../input/heading.js';
import { type SourceFlags, sourceOf, withQueryOrView } from '../input/query-argument.js';
import { ChangeLog } from '../live/change-log.js';
import { follow, unlessForbidden, type Watch } from '../live/follow.js';
import { LiveTable } from '../live/live-table.js';
import type { Format } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags } from './common-options.js';
import { SYSTEM_HELP, tentativeOption } from './query.js';
import { textOfView } from './views.js';

export function defineWatch(command: Command, terminal: Terminal): void {
  withQueryOrView(command).addOption(tentativeOption()).option('--system', SYSTEM_HELP);
  withCommonOptions(command, [
    `factflow watch '[:find ?to :where (reach "ZRH" ?to)]'`,
    `factflow watch --view from-zrh | grep '^-'`,
    'factflow watch --view alerts --tentative',
    'factflow watch inbox.edn --arg ana --format jsonl >> changes.jsonl',
  ]).action(
    async (given: string | undefined, flags: Flags & SourceFlags & Pick<Watch, 'system' | 'tentative'>) => {
      const [source, { arg: args, system, tentative, format }] = [await sourceOf(given, command), flags];
      await readingDatabase(flags, terminal, (database) =>
        watch(terminal, database, { source, args, system, tentative }, format),
      );
    },
  );
}

export async function watch(
  terminal: Terminal,
  database: Database,
  watched: Watch,
  format: Format,
): Promise<void> {
  const heading = await headingFor(database, watched);
  const isLive = format === 'table' && terminal.isScreen && process.env.TERM !== 'dumb';
  const display = isLive
    ? new LiveTable(terminal, heading)
    : new ChangeLog(terminal, format, heading.columns);
  // A live table asks for progress updates, so that the frontier it shows moves even while the result is unchanged.
  const progress = isLive && !watched.system;
  await untilStopped((stopped) => {
    const signal = watched.signal ? AbortSignal.any([watched.signal, stopped]) : stopped;
    return follow(database, { ...watched, signal, progress }, display).finally(() => display.close());
  });
}

/** If the token may read a view but not its text, the columns come from querying the view, and the order is unknown. */
async function headingFor(database: Database, { source, args }: Watch): Promise<Heading> {
  if ('text' in source) return headingOf(source.text);
  const text = await textOfView(database, source.view).catch(unlessForbidden);
  if (text !== undefined) return headingOf(text);
  return { columns: (await database.queryView(source.view, { args })).columns, order: [] };
}

/** The first SIGINT or SIGTERM aborts the task, so that it can restore the terminal. A second one ends the process. */
async function untilStopped(task: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  process.once('SIGINT', stop).once('SIGTERM', stop);
  await task(controller.signal).finally(() => process.off('SIGINT', stop).off('SIGTERM', stop));
}
