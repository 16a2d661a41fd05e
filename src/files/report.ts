// What an import shows: a bar while it runs, and a summary at its end.
import stringWidth from 'string-width';
import { plural, printable } from '../protocol/index.js';
import type { Stage, Summary } from './importer.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 30;
/** The stage, the brackets and the percentage. */
const TEXT_WIDTH = 18;
const CLEAR_LINE = '\r\x1b[K';

type Terminal = Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'write'>;

/** It draws only on a terminal. */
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

export function summaryLines({ rows, attributes, notes }: Summary, verb: string): string[] {
  const table = attributes.map(({ attribute, type, values }) => [
    attribute,
    type,
    values.toLocaleString('en-US'),
  ]);
  if (table.length > 0) table.unshift(['attribute', 'type', 'values']);
  const widths = [0, 1, 2].map((i) => Math.max(...table.map((cells) => stringWidth(cells[i]))));
  const gap = (cells: string[], i: number): string => ' '.repeat(widths[i] - stringWidth(cells[i]));
  return [
    `${verb} ${plural(rows, 'row')}`,
    ...table.map(
      (cells) => `  ${cells[0]}${gap(cells, 0)}  ${cells[1]}${gap(cells, 1)}  ${gap(cells, 2)}${cells[2]}`,
    ),
    ...notes.map((note) => `note: ${note}`),
  ].map(printable);
}
