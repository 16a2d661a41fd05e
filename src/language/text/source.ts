import {
  abbreviate,
  type FactflowError,
  invalid,
  messageOf,
  printable,
  RULES_MARK,
} from '../../protocol/index.js';

/** A position in the text of a query, of rules or of data. */
export interface Place {
  readonly text: string;
  readonly offset: number;
}

/** How many characters of a long line an error message shows on each side of the error. */
const CONTEXT = 60;
const MAX_CAUSE_LENGTH = 1000;

/** Creates an error whose message has the line, the column, and an excerpt with a caret under the place. */
export function faultAt({ text, offset }: Place, cause: string): FactflowError {
  const mark = text.slice(0, offset).indexOf(RULES_MARK);
  const lines = text.slice(mark < 0 ? 0 : mark + RULES_MARK.length, offset).split(/\r\n?|\n/);
  const before = [...lines[lines.length - 1]];
  const after = /^[^\r\n]*/.exec(text.slice(offset, offset + CONTEXT))![0];
  const lead = show((before.length > CONTEXT ? '...' : '') + before.slice(-CONTEXT).join(''));
  const position = { line: lines.length, column: before.length + 1 };
  const excerpt = `  ${lead}${show(after)}\n  ${' '.repeat([...lead].length)}^`;
  return invalid(
    `${mark < 0 ? '' : 'rules, '}line ${position.line}, column ${position.column}: ${printable(abbreviate(cause, MAX_CAUSE_LENGTH))}\n${excerpt}`,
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
