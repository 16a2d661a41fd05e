import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { readText } from '../../files/text.js';

/** How help describes an argument that `textOf` reads. */
export const TEXT = 'as text, a file, or - for standard input';

/** The text that an argument stands for. Without one it is standard input, unless that would wait for typing. */
export async function textOf(given: string | undefined, command: Command): Promise<string> {
  if (given === undefined && process.stdin.isTTY)
    command.error(`error: give the ${command.registeredArguments.at(-1)!.name()} ${TEXT}`);
  return given === undefined ? readText('-') : textOrFile(given);
}

export async function textOrFile(given: string): Promise<string> {
  return /^\s*(?:[[{(;'#]|$)/.test(given) && !existsSync(given) ? given : readText(given);
}
