import type { Command } from 'commander';
import type { Database, ViewDescription } from '../../protocol/index.js';
import { readingDatabase } from '../client.js';
import { onOneLine } from '../../language/text/token-tree.js';
import { findNamed } from '../input/find-named.js';
import { textOf, withText } from '../input/text-argument.js';
import { type Format, recordLines } from '../output/formats.js';
import { tableLines } from '../output/table.js';
import type { Terminal } from '../output/terminal.js';
import { withCommonOptions, type Flags, runCommit, withExamples } from './common-options.js';

const LIST = ['factflow views', 'factflow views --format json'];
const CREATE = [
  `factflow views create from-zrh '[:find ?to :where (reach "ZRH" ?to)]'`,
  'factflow views create rings rings.edn --no-checkpoint',
];
const DROP = ['factflow views drop from-zrh'];

export function defineViews(views: Command, terminal: Terminal): void {
  views.showHelpAfterError('see factflow views --help');
  withExamples(views, [LIST[0], CREATE[0], ...DROP]);

  const list = views.command('list', { isDefault: true }).description('list the views, which is the default');
  withCommonOptions(list, LIST).action((flags: Flags) =>
    readingDatabase(flags, terminal, async (database) =>
      printViews(terminal, await database.listViews(), flags.format),
    ),
  );

  const create = withText(views.command('create').argument('<name>', 'its name'), 'query', 'Datalog')
    .description('create a view')
    .option('--no-checkpoint', 'evaluate it at each start, in place of storing its state');
  withCommonOptions(create, CREATE).action(
    async (name: string, given: string | undefined, flags: Flags & { checkpoint: boolean }) => {
      const [text, { checkpoint }] = [await textOf(given, create), flags];
      await runCommit(terminal, flags, (database) => database.createView(name, text, { checkpoint }));
    },
  );

  const drop = views.command('drop').description('drop a view').argument('<name>', 'its name');
  withCommonOptions(drop, DROP).action((name: string, flags: Flags) =>
    runCommit(terminal, flags, (database) => database.dropView(name)),
  );
}

export function printViews(
  terminal: Terminal,
  views: readonly ViewDescription[],
  format: Format,
): Promise<void> {
  if (format !== 'table') {
    const columns = ['name', 'text', 'checkpoint', 'failure'];
    const rows = views.map(({ name, text, checkpoint, failure = '' }) => [name, text, checkpoint, failure]);
    return terminal.print(recordLines({ columns, rows }, format, terminal.isScreen));
  }
  const rows = views.map((view) => [view.name, stateOf(view), onOneLine(view.text)]);
  return terminal.print(rows.length > 0 ? tableLines(['view', 'state', 'query'], rows) : ['no views']);
}

function stateOf({ checkpoint, failure }: ViewDescription): string {
  return failure ? `set aside: ${failure}` : checkpoint ? 'ok' : 'ok, no checkpoint';
}

export async function textOfView(database: Database, name: string): Promise<string> {
  return findNamed(await database.listViews(), name, 'view').text;
}
