import { createRequire } from 'node:module';
import type stringWidth from 'string-width';
import { isNumeric, printable, type Row } from '../../protocol/index.js';
import { bareText } from './values.js';

const GAP = '  ';
/** A longer cell overflows its column, so that one long cell does not widen every line. */
const WIDEST_COLUMN = 60;

// Both variables are loaded on first use: loading takes longer than most commands run, and ASCII text needs neither.
let graphemes: Intl.Segmenter | undefined;
let unicode: { readonly default: typeof stringWidth } | undefined;

/** Formats rows as aligned columns under a header. If `width` is given, cells are truncated so that every line fits. */
export function* tableLines(
  columns: readonly string[],
  rows: readonly Row[],
  width?: number,
): Iterable<string> {
  const cut = (text: string, room = width): string => (room === undefined ? text : clip(text, room));
  const names = columns.map(printable);
  const cells = rows.map((row) => row.map((datum) => cut(printable(bareText(datum)))));
  const numeric = names.map((_, i) => rows.length > 0 && rows.every((row) => isNumeric(row[i])));
  const wanted = names.map((name, i) =>
    cells.reduce((most, row) => Math.max(most, widthOf(row[i])), widthOf(name)),
  );
  const widths =
    width === undefined
      ? wanted.map((each) => Math.min(each, WIDEST_COLUMN))
      : divideWidth(wanted, width - GAP.length * (names.length - 1));

  const cell = (whole: string, i: number): string => {
    const text = width === undefined ? whole : clip(whole, widths[i]);
    const padding = ' '.repeat(Math.max(0, widths[i] - widthOf(text)));
    return numeric[i] ? padding + text : text + padding;
  };
  const line = (texts: readonly string[]): string => cut(texts.map(cell).join(GAP).trimEnd());
  yield line(names);
  yield line(widths.map((each) => '-'.repeat(each)));
  for (const row of cells) yield line(row);
}

/** Divides `room` among the columns. Narrow columns get their full width, and the others share the rest equally. */
function divideWidth(wanted: readonly number[], room: number): number[] {
  const widths = [...wanted];
  const narrowFirst = [...wanted.keys()].sort((a, b) => wanted[a] - wanted[b]);
  narrowFirst.forEach((column, done) => {
    widths[column] = Math.min(wanted[column], Math.max(1, Math.floor(room / (wanted.length - done))));
    room -= widths[column];
  });
  return widths;
}

/** Truncates text to `room` terminal columns. The cost depends on `room`, not on the length of the text. */
export function clip(text: string, room: number): string {
  if (text.length <= room && widthOf(text) <= room) return text;
  let [kept, used] = [0, 0];
  const start = text.slice(0, 16 * room);
  for (const { segment, index } of (graphemes ??= new Intl.Segmenter()).segment(start)) {
    used += widthOf(segment);
    if (used < room) kept = index + segment.length;
    if (used > room) break;
  }
  return used <= room && start === text ? text : `${text.slice(0, kept)}…`;
}

function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  unicode ??= createRequire(import.meta.url)('string-width') as NonNullable<typeof unicode>;
  return unicode.default(text);
}
