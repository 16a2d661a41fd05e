// A datum in each notation. None of them lets a control character through, and none rounds a number or an instant.
import { showTime } from '../../import/mapping/time-column.js';
import { type Datum, isNumeric, isPlainObject, printable, quote, toEdn } from '../../protocol/index.js';

/** Strings and tagged values without their quotes and tags, and all else as EDN. It is not yet printable. */
export function bareText(datum: Datum): string {
  if (datum instanceof Date) return datum.toISOString();
  if (datum instanceof Uint8Array) return Buffer.from(datum).toString('base64');
  return Array.isArray(datum) || isPlainObject(datum) ? toEdn(datum) : (datum as string).toString();
}

/** Follows the mention of a transaction. A database that has had no writer has no frontier. */
export function frontierNote(frontier: number | undefined): string {
  return frontier === undefined ? '' : `, frontier ${showTime(frontier)}`;
}

export function asEdn(datum: Datum): string {
  return printable(toEdn(datum));
}

/** An integer keeps all its digits. What JSON has no type for is a string. */
export function asJson(datum: Datum): string {
  if (isNumeric(datum) || typeof datum === 'boolean') return String(datum);
  if (Array.isArray(datum)) return `[${datum.map(asJson).join(',')}]`;
  if (!isPlainObject(datum)) return quote(bareText(datum));
  const members = Object.entries(datum).map(([key, item]) => `${quote(key)}:${asJson(item)}`);
  return `{${members.join(',')}}`;
}

const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
const NEGATIVE_NUMBER = /^-\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

/** A spreadsheet reads a cell as text if an apostrophe leads it. Off a screen, a cell keeps its tabs and line ends. */
export function asCsv(datum: Datum, onScreen: boolean): string {
  const bare = bareText(datum);
  const text = FORMULA.test(bare) && !NEGATIVE_NUMBER.test(bare) ? `'${bare}` : bare;
  const cell = onScreen ? printable(text) : text.replace(/(?:[^\t\r\n]|\r(?!\n))+/g, printable);
  return /^$|[",;\t\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
}
