// The command-line arguments that select what to read: a query or a view, and the values for its `:in`.
import { type Command, InvalidArgumentError } from 'commander';
import { type Argument, messageOf, printable, type Source } from '../../protocol/index.js';
import { parseValue } from './json-or-edn.js';
import { textOf, withText } from './text-argument.js';

export interface SourceFlags {
  readonly view?: string;
  readonly arg?: readonly Argument[];
}

export function withQueryOrView(command: Command): Command {
  return withText(command, 'query', 'Datalog')
    .option('--view <name>', 'a view, in place of the query')
    .option(
      '--arg <value>',
      'for the next :in binding, in EDN or JSON; a bare word is a string; may be repeated',
      parseArgument,
    );
}

export async function sourceOf(query: string | undefined, command: Command): Promise<Source> {
  const { view } = command.opts<SourceFlags>();
  if (view === undefined) return { text: await textOf(query, command) };
  if (query !== undefined) command.error('error: give a query or --view, but not both');
  return { view };
}

function parseArgument(word: string, earlier: readonly unknown[] = []): unknown[] {
  try {
    return [...earlier, parseValue(word)];
  } catch (error) {
    throw new InvalidArgumentError(printable(messageOf(error)));
  }
}
