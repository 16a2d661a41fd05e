import type { Command } from 'commander';
import { type Impact, plural, printable, quote, type ViewImpact } from '../../protocol/index.js';
import { readingDatabase } from '../client.js';
import { textOf, withText } from '../input/text-argument.js';
import { parseFacts } from '../input/transaction.js';
import { changeLines } from '../live/change-log.js';
import { type Format, recordLines } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags } from './common-options.js';

export function defineImpact(command: Command, terminal: Terminal): void {
  withText(command, 'facts', 'JSON or EDN');
  withCommonOptions(command, [
    `factflow impact '["ZRH" :flight "JFK"]'`,
    `factflow impact '[["ZRH", ":flight"], ["GVA", ":flight"]]' --format csv`,
  ]).action(async (given: string | undefined, flags: Flags) => {
    const facts = parseFacts(await textOf(given, command));
    await readingDatabase(flags, terminal, async (database) =>
      printImpact(terminal, await database.impact(facts), flags.format),
    );
  });
}

export function printImpact(terminal: Terminal, { views }: Impact, format: Format): Promise<void> {
  const failed = views.filter(({ failure }) => failure);
  terminal.warn(failed.map(({ name, failure }) => `the change to ${quote(name)} is not known: ${failure}`));
  if (format === 'table')
    return terminal.print(views.length > 0 ? viewLines(views) : ['no view would change']);
  const rows = views.flatMap(({ name, added, removed }) => [
    ...removed.map((row) => [name, -1, row]),
    ...added.map((row) => [name, 1, row]),
  ]);
  return terminal.print(recordLines({ columns: ['view', 'delta', 'row'], rows }, format, terminal.isScreen));
}

function* viewLines(views: readonly ViewImpact[]): Iterable<string> {
  for (const { name, added, removed, failure } of views) {
    if (failure) continue;
    yield `${printable(name)} would lose ${plural(removed.length, 'row')} and gain ${added.length.toLocaleString('en-US')}`;
    for (const line of changeLines({ added, removed })) yield `  ${line}`;
  }
}
