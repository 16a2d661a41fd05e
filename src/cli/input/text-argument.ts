import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { readText, STANDARD_INPUT } from '../../import/formats/read-text.js';

const TEXT = 'as text, a file, or - for standard input';

/** Declares the argument that `textOf` reads. */
export function withText(command: Command, name: string, notation: string): Command {
  return command
    .argument(`[${name}]`, `${notation}, ${TEXT}`)
    .option('--encoding <name>', 'of a file that is not UTF-8, UTF-16 or Windows-1252');
}

/** Resolves an argument to text: the argument itself, a file's content, or standard input if that is not a terminal. */
export async function textOf(given: string | undefined, command: Command): Promise<string> {
  if (given === undefined && process.stdin.isTTY)
    command.error(`error: give the ${command.registeredArguments.at(-1)!.name()} ${TEXT}`);
  if (given !== undefined && /^\s*(?:[[{(;'#]|$)/.test(given) && !existsSync(given)) return given;
  return readText(given ?? STANDARD_INPUT, command.opts<{ encoding?: string }>().encoding);
}
