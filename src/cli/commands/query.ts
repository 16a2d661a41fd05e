import { type Command, Option } from 'commander';
import { plural, type QueryResult } from '../../protocol/index.js';
import { parseDuration, parseTime, parseTx } from '../arguments.js';
import { readingDatabase } from '../client.js';
import { type SourceFlags, sourceOf, withQueryOrView } from '../input/query-argument.js';
import { textOf } from '../input/text-argument.js';
import { parseTransaction } from '../input/transaction.js';
import { type Format, formatOption, rowLines } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';
import { frontierNote } from '../output/values.js';
import { withCommonOptions, type Flags } from './common-options.js';

interface QueryFlags extends Flags, SourceFlags {
  readonly asOf?: number;
  readonly through?: number;
  readonly timeout?: number;
  readonly with?: readonly string[];
  readonly tentative?: boolean;
  readonly system?: boolean;
}

export const SYSTEM_HELP = "ask about the database's own dataflows, arrangements and subscriptions";

export function tentativeOption(): Option {
  const help = 'include the writes that wait for the frontier, as if every writer closed now';
  return new Option('--tentative', help).conflicts('system');
}

export function defineQuery(command: Command, terminal: Terminal): void {
  withQueryOrView(command)
    .option('--as-of <tx>', 'answer as of an earlier commit', parseTx)
    .addOption(
      new Option(
        '--through <time>',
        'wait for the frontier to pass these milliseconds or this ISO instant, and answer as of then',
      )
        .argParser(parseTime)
        .conflicts(['asOf', 'system']),
    )
    .addOption(
      new Option(
        '--with <operations>',
        'answer as if this transaction had committed: JSON or EDN, as text or a file; may be repeated',
      )
        .argParser((text, earlier: string[] = []) => [...earlier, text])
        .conflicts('system'),
    )
    .addOption(tentativeOption().conflicts(['asOf', 'through', 'with']))
    .option('--timeout <duration>', 'give up after so long, as in 500ms or 10s', parseDuration)
    .option('--system', SYSTEM_HELP);
  const examples = [
    `factflow query '[:find ?to :where ["ZRH" :flight ?to]]'`,
    `factflow query '[:find ?to :in $ ?from :where (reach ?from ?to)]' --arg ZRH`,
    'factflow query busiest.edn --as-of 12 --format csv > busiest.csv',
    'factflow query --view alerts --through 2025-03-14T10:00:00Z --timeout 30s',
    `factflow query --view from-zrh --with '[:db/retract "ZRH" :flight "LHR"]'`,
    'factflow query --view from-zrh --format json',
  ];
  withCommonOptions(command, examples, rowFormatOption(terminal)).action(
    async (given: string | undefined, flags: QueryFlags) => {
      const source = await sourceOf(given, command);
      const { arg: args, asOf, through, timeout, tentative, system, format } = flags;
      const texts = flags.with && (await Promise.all(flags.with.map((each) => textOf(each, command))));
      const ops = texts?.flatMap(parseTransaction);
      const options = { args, asOf, through, timeout, with: ops, tentative, system };
      await readingDatabase(flags, terminal, async (database) => {
        const asked =
          'view' in source ? database.queryView(source.view, options) : database.query(source.text, options);
        await printResult(terminal, await asked, format);
      });
    },
  );
}

/** Output to a pipe defaults to one row on each line, which suits `head`, `grep`, `wc` and `jq`. */
export function rowFormatOption({ isScreen }: Terminal): Option {
  return formatOption().default(isScreen ? 'table' : 'jsonl', 'table on a terminal, and otherwise jsonl');
}

export async function printResult(terminal: Terminal, result: QueryResult, format: Format): Promise<void> {
  const { isScreen } = terminal;
  try {
    await terminal.print(rowLines(result, format, isScreen));
    if (isScreen && format === 'table')
      await terminal.print([
        `(${plural(result.rows.length, 'row')} at transaction ${result.tx}${frontierNote(result.frontier)})`,
      ]);
  } finally {
    terminal.warn(result.warnings);
  }
}
