// The output of an import: a progress bar while it runs, and a summary at the end.
import stringWidth from 'string-width';
import { plural, printable, quote } from '../protocol/index.js';
import type { Stage, Summary } from './importer.js';
import type { Replayed } from './sending/replay.js';
import { showTime } from './mapping/time-column.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 30;
/** The width of the text around the bar: the stage, the brackets and the percentage. */
const TEXT_WIDTH = 18;
const CLEAR_LINE = '\r\x1b[K';

type Terminal = Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'write'>;

/** The bar is drawn only if the stream is a terminal. */
export class ProgressBar {
  readonly #terminal: Terminal;
  #drawn: number | undefined;

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
  }

  show(stage: Stage, fraction: number): void {
    const { isTTY, columns } = this.#terminal;
    if (!isTTY || performance.now() - (this.#drawn ?? -Infinity) < REDRAW_MS) return;
    this.#drawn = performance.now();
    const width = Math.max(0, Math.min(BAR_WIDTH, (columns || Infinity) - TEXT_WIDTH));
    const bar = '#'.repeat(Math.round(fraction * width)).padEnd(width, '-');
    this.#terminal.write(`${CLEAR_LINE}${stage.padEnd(9)} [${bar}] ${Math.floor(100 * fraction)}%`);
  }

  clear(): void {
    if (this.#drawn !== undefined) this.#terminal.write(CLEAR_LINE);
  }
}

export function summaryLines({ rows, attributes, notes, replayed }: Summary, verb: string): string[] {
  const table = attributes.map(({ attribute, type, values }) => [
    attribute,
    type,
    values.toLocaleString('en-US'),
  ]);
  if (table.length > 0) table.unshift(['attribute', 'type', 'values']);
  const widths = [0, 1, 2].map((i) => Math.max(...table.map((cells) => stringWidth(cells[i]))));
  const gap = (cells: string[], i: number): string => ' '.repeat(widths[i] - stringWidth(cells[i]));
  return [
    ...(replayed ? replayLines(rows, replayed) : [`${verb} ${plural(rows, 'row')}`]),
    ...table.map(
      (cells) => `  ${cells[0]}${gap(cells, 0)}  ${cells[1]}${gap(cells, 1)}  ${gap(cells, 2)}${cells[2]}`,
    ),
    ...notes.map((note) => `note: ${note}`),
  ].map(printable);
}

function replayLines(rows: number, replayed: Replayed): string[] {
  const { writer, frontier, holders, committed, repeated, waiting, refused, omitted } = replayed;
  const unlisted = omitted > 0 ? `, less the rows of ${plural(omitted, 'refused write')} not listed` : '';
  const counts = [
    [committed, `committed${unlisted}`],
    [repeated, 'sent by an earlier import'],
    [refused, 'refused'],
    [waiting, `waiting for ${holders.map(quote).join(', ') || 'other writers'}`],
  ] as const;
  const outcomes = counts.filter(([count], i) => count > 0 || i === 0);
  return [
    `replayed ${plural(rows, 'row')}: ${outcomes.map(([count, what]) => `${count.toLocaleString('en-US')} ${what}`).join(', ')}`,
    `the writer ${quote(writer)} is closed, and the frontier is ${showTime(frontier)}`,
    ...(waiting > 0
      ? ['waiting rows are durable, but may yet be refused, which factflow writers will show']
      : []),
  ];
}
