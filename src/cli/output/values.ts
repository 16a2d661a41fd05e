// Formats a value as EDN, JSON or CSV. Control characters are escaped, and numbers and instants are never rounded.
import { showTime } from '../../import/mapping/time-column.js';
import { type Datum, isNumeric, isPlainObject, printable, quote, toEdn } from '../../protocol/index.js';

/** Formats strings and tagged values without quotes or tags, and the rest as EDN. Control characters remain. */
export function bareText(datum: Datum): string {
  if (datum instanceof Date) return datum.toISOString();
  if (datum instanceof Uint8Array) return Buffer.from(datum).toString('base64');
  return Array.isArray(datum) || isPlainObject(datum) ? toEdn(datum) : (datum as string).toString();
}

/** Returns the text that follows "at transaction N". It is empty if the database has never had a writer. */
export function frontierNote(frontier: number | undefined): string {
  return frontier === undefined ? '' : `, frontier ${showTime(frontier)}`;
}

export function asEdn(datum: Datum): string {
  return printable(toEdn(datum));
}

/** An integer keeps all its digits. A value of a type that JSON lacks, such as an instant, becomes a string. */
export function asJson(datum: Datum): string {
  if (isNumeric(datum) || typeof datum === 'boolean') return String(datum);
  if (Array.isArray(datum)) return `[${datum.map(asJson).join(',')}]`;
  if (!isPlainObject(datum)) return quote(bareText(datum));
  const members = Object.entries(datum).map(([key, item]) => `${quote(key)}:${asJson(item)}`);
  return `{${members.join(',')}}`;
}

const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
const NEGATIVE_NUMBER = /^-\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

/**
 * A cell that a spreadsheet would run as a formula gets a leading apostrophe. Tabs and line ends are escaped only
 * when the output is a screen.
 */
export function asCsv(datum: Datum, onScreen: boolean): string {
  const bare = bareText(datum);
  const text = FORMULA.test(bare) && !NEGATIVE_NUMBER.test(bare) ? `'${bare}` : bare;
  const cell = onScreen ? printable(text) : text.replace(/(?:[^\t\r\n]|\r(?!\n))+/g, printable);
  return /^$|[",;\t\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
}
