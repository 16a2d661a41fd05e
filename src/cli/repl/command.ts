import type { Command } from 'commander';
import { invalid, plural } from '../../protocol/index.js';
import { readingDatabase } from '../client.js';
import type { Terminal } from '../output/terminal.js';
import { Interpreter } from './interpreter.js';
import { Prompt } from './prompt.js';
import { scriptOf } from './script.js';
import { withCommonOptions, type Flags } from '../commands/common-options.js';
import { rowFormatOption } from '../commands/query.js';

export function defineRepl(command: Command, terminal: Terminal): void {
  command.addHelpText(
    'after',
    '\nHistory is kept in ~/.factflow_history, or in the file that FACTFLOW_HISTORY names.',
  );
  const examples = ['factflow repl', 'factflow repl --format csv < steps.edn'];
  withCommonOptions(command, examples, rowFormatOption(terminal)).action((flags: Flags) =>
    readingDatabase(flags, terminal, async (database) => {
      const isTyped = process.stdin.isTTY && terminal.isScreen;
      const entries = isTyped ? new Prompt(process.stdin, terminal, flags.database) : scriptOf(process.stdin);
      const failures = await new Interpreter(database, terminal, flags.format).runAll(entries);
      if (failures > 0 && !isTyped) throw invalid(`${plural(failures, 'step')} failed`);
    }),
  );
}
