// The options and the output that the client commands share.
import type { Command, Option } from 'commander';
import type { Commit, Database, DatumMap } from '../../protocol/index.js';
import { type ClientFlags, withClientOptions, withDatabase } from '../client.js';
import { fieldLines, type Format, formatOption } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';

export type Flags = ClientFlags & { readonly format: Format };

/** Call this after adding a command's own options, so that the help lists those before the common ones. */
export function withCommonOptions(
  command: Command,
  examples: string[],
  format: Option = formatOption(),
): Command {
  return withExamples(withClientOptions(command.addOption(format)), examples);
}

export function withExamples(command: Command, examples: string[]): Command {
  return command.addHelpText('after', ['\nExamples:', ...examples].join('\n  '));
}

/** Connects to the database, commits one change to it, and prints the commit. */
export function runCommit(
  terminal: Terminal,
  flags: Flags,
  change: (database: Database) => Promise<Commit>,
): Promise<void> {
  return withDatabase(flags, async (database) => printCommit(terminal, await change(database), flags.format));
}

export function printCommit(terminal: Terminal, { tx }: Commit, format: Format): Promise<void> {
  return printOk(terminal, `at transaction ${tx}`, { tx }, format);
}

/** Prints `text` in the table format, and `fields` in the others. */
export function printOk(terminal: Terminal, text: string, fields: DatumMap, format: Format): Promise<void> {
  return terminal.print(format === 'table' ? [`ok, ${text}`] : fieldLines(fields, format, terminal.isScreen));
}
