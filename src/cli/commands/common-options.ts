// What the commands that use a database have in common.
import type { Command, Option } from 'commander';
import type { Commit } from '../../protocol/index.js';
import { type ClientFlags, withClientOptions } from '../client.js';
import { fieldLines, type Format, type FormatFlags, formatOption } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';

export type Flags = ClientFlags & FormatFlags;

/** Comes last, so that help lists a command's own options before those that all have. */
export function finish(command: Command, examples: string[], format: Option = formatOption()): Command {
  return withExamples(withClientOptions(command.addOption(format)), examples);
}

export function withExamples(command: Command, examples: string[]): Command {
  return command.addHelpText('after', ['\nExamples:', ...examples].join('\n  '));
}

export function printCommit(terminal: Terminal, { tx }: Commit, format: Format): Promise<void> {
  const { isScreen } = terminal;
  return terminal.print(
    format === 'table' ? [`ok, at transaction ${tx}`] : fieldLines({ tx }, { format, isScreen }),
  );
}
