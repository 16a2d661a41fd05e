import { type Command, InvalidArgumentError, Option } from 'commander';
import { DATE_ORDERS } from '../import/inference/dates.js';
import { isEncoding } from '../import/formats/decoder.js';
import type { DecimalMark } from '../import/inference/numbers.js';
import type { ImportOptions } from '../import/options.js';
import { COLUMN_TYPES } from '../import/inference/cell-parsers.js';
import { FORMATS } from '../import/rows.js';
import { STANDARD_INPUT } from '../import/formats/read-text.js';
import { type Database, invalid, plural, printable, toAttribute } from '../protocol/index.js';
import { parseCount, parseTime } from './arguments.js';
import { type ClientFlags, withClientOptions, withDatabase } from './client.js';
import type { Terminal } from './output/terminal.js';

type Flags = ImportOptions & ClientFlags & { readonly dryRun?: boolean };

const EXAMPLES = `
Examples:
  factflow import airports.csv --id iata
  factflow import routes.csv --edge from,to --attribute :flight
  factflow import sales.csv.gz --dates dmy --type zip=string --dry-run
  factflow import payments.csv --id id --time at
  cat events.jsonl | factflow import - --prefix event --id id`;

const MARKS = new Map(
  Object.entries({ comma: ',', point: '.', semicolon: ';', tab: '\t', '\\t': '\t', space: ' ' }),
);

export function defineImport(command: Command, terminal: Terminal): void {
  command
    .argument('<file>', 'the file, which may be gzipped, or - for standard input')
    .option('--id <column>', "the column that names each row's entity; without it, rows are numbered")
    .option('--prefix <name>', "column city becomes :NAME/city (default: the file's stem)", parsePrefix)
    .addOption(
      new Option('--edge <from,to>', 'make each row one fact between two entities')
        .argParser(parseEdge)
        .conflicts(['id', 'replace']),
    )
    .option('--attribute <name>', 'the attribute of the edges (default: the prefix)', parseAttribute)
    .option('--time <column>', 'replay the file through a writer, each row at the time in this column')
    .option('--writer <name>', 'that writer (default: import/PREFIX)')
    .option('--since <time>', 'leave out the rows before these milliseconds or this ISO instant', parseTime)
    .option('--type <column=type>', `one of ${COLUMN_TYPES.join(', ')}; may be repeated`, parseType)
    .option('--missing <text>', 'take this cell as empty; may be repeated', (text, all: string[] = []) => [
      ...all,
      text,
    ])
    .option('--decimal <mark>', 'point or comma, if the numbers do not show it', parseDecimal)
    .addOption(new Option('--dates <order>', 'how to read 03/04/2025').choices(DATE_ORDERS))
    .addOption(
      new Option('--format <format>', "the file's format, if its name or start misleads").choices(FORMATS),
    )
    .option('--encoding <name>', 'if it is not UTF-8, UTF-16 or Windows-1252', parseEncoding)
    .option('--delimiter <character>', 'what stands between cells, or tab or space', parseDelimiter)
    .option('--header-line <number>', 'the line that names the columns', parseCount)
    .option('--columns <a,b,...>', 'names for the columns of a file without a header', parseNames)
    .option('--rows <key>', 'the key under which a JSON or EDN object holds the rows')
    .option('--replace', "retract the values that a row's entity already has in these columns")
    .option('--skip-bad-rows', 'import the good rows, and list the bad')
    .option('--dry-run', 'check the file and show the summary, without a server');
  withClientOptions(command)
    .addHelpText('after', EXAMPLES)
    .action((path: string, flags: Flags) => {
      if (flags.attribute && !flags.edge)
        command.error("error: option '--attribute' needs '--edge <from,to>'");
      for (const name of ['writer', 'since'] as const)
        if (flags[name] !== undefined && flags.time === undefined)
          command.error(`error: option '--${name}' needs '--time <column>'`);
      if (path === STANDARD_INPUT && process.stdin.isTTY)
        command.error('error: nothing is piped to standard input');
      return flags.dryRun
        ? run(terminal, path, flags)
        : withDatabase(flags, (database) => run(terminal, path, flags, database));
    });
}

async function run(terminal: Terminal, path: string, flags: Flags, database?: Database): Promise<void> {
  const [{ importFile }, { ProgressBar, summaryLines }] = await Promise.all([
    import('../import/importer.js'),
    import('../import/report.js'),
  ]);
  const bar = new ProgressBar(process.stderr);
  const notify = (message: string): void => {
    bar.clear();
    terminal.note(printable(message));
  };
  const summary = await importFile(path, flags, database, bar.show.bind(bar), notify).finally(() =>
    bar.clear(),
  );
  await terminal.print(summaryLines(summary, flags.dryRun ? 'would import' : 'imported'));
  if (summary.skipped > 0)
    [`skipped ${plural(summary.skipped, 'bad row')}`, ...summary.faults].forEach(notify);
  const { refused = 0, omitted = 0 } = summary.replayed ?? {};
  if (refused + omitted > 0)
    throw invalid(`the server refused ${omitted > 0 ? 'at least ' : ''}${plural(refused + omitted, 'row')}`);
}

function parsePrefix(text: string): string {
  const prefix = text.replace(/^:|\/$/g, '');
  if (/^[\p{L}\p{M}\p{N}_.-]{1,200}$/u.test(prefix)) return prefix;
  throw new InvalidArgumentError('Write letters, digits, dots, hyphens or underscores, as in airport.');
}

function parseAttribute(text: string): string {
  try {
    return toAttribute(text.startsWith(':') ? text : `:${text}`);
  } catch {
    throw new InvalidArgumentError('Write a keyword, as in :flight.');
  }
}

function parseNames(text: string): string[] {
  return text.split(',').map((name) => name.trim());
}

function parseEdge(text: string): ImportOptions['edge'] {
  const [from, to, ...rest] = parseNames(text);
  if (from && to && rest.length === 0) return [from, to];
  throw new InvalidArgumentError('Write two columns, as in from,to.');
}

function parseType(text: string, earlier: ImportOptions['type'] = []): ImportOptions['type'] {
  const [, column, name] = /^(.+)=(\w+)$/.exec(text) ?? [];
  const type = COLUMN_TYPES.find((known) => known === name);
  if (type) return [...earlier, [column, type]];
  throw new InvalidArgumentError(
    `Write COLUMN=TYPE, as in zip=string. The types are ${COLUMN_TYPES.join(', ')}.`,
  );
}

function parseDecimal(text: string): DecimalMark {
  const mark = MARKS.get(text) ?? text;
  if (mark === '.' || mark === ',') return mark;
  throw new InvalidArgumentError('Write point or comma.');
}

function parseDelimiter(text: string): string {
  const mark = MARKS.get(text) ?? text;
  if (/^[^"\r\n]$/.test(mark)) return mark;
  throw new InvalidArgumentError('Write one character other than a quote, or tab or space.');
}

function parseEncoding(text: string): string {
  if (isEncoding(text)) return text;
  throw new InvalidArgumentError('Write a name such as utf-8, windows-1250 or shift_jis.');
}
