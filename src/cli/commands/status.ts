import type { Command } from 'commander';
import { showTime } from '../../import/mapping/time-column.js';
import type { Database, DatumMap } from '../../protocol/index.js';
import { readingDatabase } from '../client.js';
import { fieldLines, type Format, withKeywords } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags } from './common-options.js';
import { printViews } from './views.js';

export function defineStatus(command: Command, terminal: Terminal): void {
  withCommonOptions(command, ['factflow status', 'factflow status --database acme --format json']).action(
    (flags: Flags) =>
      readingDatabase(flags, terminal, (database) => printStatus(terminal, database, flags.format)),
  );
}

export async function printStatus(terminal: Terminal, database: Database, format: Format): Promise<void> {
  const [stats, views] = await Promise.all([database.stats(), database.listViews()]);
  const fields = { ...stats, ...(await timeFields(database, stats.frontier, format)) };
  if (format !== 'table') {
    const described = views.map((view) => (format === 'edn' ? withKeywords({ ...view }) : { ...view }));
    const all = { ...fields, views: format === 'csv' ? views.length : described };
    return terminal.print(fieldLines(all, format, terminal.isScreen));
  }
  await terminal.print([...fieldLines(fields, format, terminal.isScreen), '']);
  await printViews(terminal, views, format);
}

async function timeFields(
  database: Database,
  frontier: number | undefined,
  format: Format,
): Promise<DatumMap> {
  if (frontier === undefined) return {};
  const names = (await database.listWriters()).filter(({ holding }) => holding).map(({ name }) => name);
  if (format === 'table') return { frontier: showTime(frontier), heldBy: names.join(', ') || 'no writer' };
  return { heldBy: format === 'csv' ? names.join(', ') : names };
}
