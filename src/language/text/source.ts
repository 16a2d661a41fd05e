import { abbreviate, type FactflowError, invalid, messageOf, printable } from '../../protocol/index.js';

/** A place in query or rule text. */
export interface Place {
  readonly text: string;
  readonly offset: number;
}

/** How much of a long line an excerpt shows on each side of the fault. */
const CONTEXT = 60;
const MAX_CAUSE_LENGTH = 1000;

/** An error with the line, the column and an excerpt that points at the fault. */
export function faultAt({ text, offset }: Place, cause: string): FactflowError {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  const before = [...lines[lines.length - 1]];
  const after = /^[^\r\n]*/.exec(text.slice(offset, offset + CONTEXT))![0];
  const lead = show((before.length > CONTEXT ? '...' : '') + before.slice(-CONTEXT).join(''));
  const position = { line: lines.length, column: before.length + 1 };
  const excerpt = `  ${lead}${show(after)}\n  ${' '.repeat([...lead].length)}^`;
  return invalid(
    `line ${position.line}, column ${position.column}: ${printable(abbreviate(cause, MAX_CAUSE_LENGTH))}\n${excerpt}`,
    position,
  );
}

/** Runs `action`, and rethrows its error with the line and column of `place`. */
export function withPlace<T>(place: Place, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw faultAt(place, messageOf(error));
  }
}

function show(text: string): string {
  return printable(text.replaceAll('\t', ' ').toWellFormed());
}
