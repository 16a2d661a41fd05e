// Finds a table's delimiter and header from its first rows.
import { abbreviate, invalid, plural, quote } from '../../protocol/index.js';
import { readDate } from '../inference/dates.js';
import { type Cells, DelimitedSplitter } from './csv-splitter.js';
import { readNumber } from '../inference/numbers.js';
import type { ImportOptions } from '../options.js';

export interface Layout {
  readonly delimiter: string;
  readonly header: readonly string[];
  /** Rows of data begin on this line or later. */
  readonly firstLine: number;
  /** The numbers of the title lines, which are the non-empty lines above the header. */
  readonly titles: readonly number[];
}

/** If two delimiters score the same, the earlier one wins: cells often contain commas, and hardly ever tabs. */
const DELIMITERS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 200;
/** Excel names the delimiter in a first line such as `sep=;`. */
const HINT = /^"?sep=(.)"?\n/i;

export function findLayout(sample: string, usual: string, options: ImportOptions): Layout {
  const { headerLine, columns } = options;
  const hint = HINT.exec(sample)?.[1];
  const from = headerLine ?? (hint === undefined ? 1 : 2);
  const split = (delimiter: string): Cells[] =>
    new DelimitedSplitter(delimiter)
      .write(sample, true)
      .filter((row): row is Cells => 'cells' in row && row.line >= from && filled(row) > 0)
      .slice(0, SAMPLE_ROWS);
  const delimiter = options.delimiter ?? hint ?? bestDelimiter(split, usual);
  const rows = split(delimiter);
  const start =
    headerLine !== undefined
      ? rows.findIndex(({ line }) => line === headerLine)
      : columns
        ? rows.findIndex((row) => !isComment(row))
        : headerIndex(rows);
  if (!rows[start]) throw invalid(`found no header${headerLine ? ` on line ${headerLine}` : ''}`);
  const { line, cells } = rows[start];
  const titles = rows.slice(0, start).map((row) => row.line);
  if (columns) return { delimiter, header: columns, firstLine: headerLine ? line + 1 : line, titles };
  if (headerLine === undefined) checkHeader(sample, rows[start], delimiter, titles);
  const header = withoutEmptyEnd(cells).map((name) => name.trim());
  return { delimiter, header, firstLine: line + 1, titles };
}

export function withoutEmptyEnd(cells: readonly string[]): readonly string[] {
  return cells.slice(0, cells.findLastIndex((cell) => cell.trim() !== '') + 1);
}

/** Picks the delimiter that splits the header into two or more cells, and the most rows into that number of cells. */
function bestDelimiter(split: (delimiter: string) => Cells[], usual: string): string {
  let [best, bestScore] = [usual, 0];
  for (const delimiter of DELIMITERS) {
    const rows = split(delimiter);
    const table = rows.slice(headerIndex(rows));
    const width = table[0]?.cells.length ?? 0;
    if (width < 2) continue;
    // A character that occurs only in data cells leaves the real header unsplit, so that header looks like a title.
    const isSuspect =
      table.length < rows.length &&
      DELIMITERS.some((other) => table[0].cells.some((cell) => cell.includes(other)));
    const score = table.filter(({ cells }) => cells.length === width).length / (isSuspect ? 2 : 1);
    if (score > bestScore) [best, bestScore] = [delimiter, score];
  }
  return best;
}

/** Skips only rows that cannot be the header. Otherwise a data row could be taken as the header and silently lost. */
function headerIndex(rows: readonly Cells[]): number {
  const width = commonest(rows.map(({ cells }) => cells.length));
  const isFull = (row: Cells): boolean => row.cells.length >= width && filled(row) > width / 2;
  const firstFull = rows.findIndex(isFull);
  const isSetApart = (i: number): boolean =>
    i < firstFull &&
    rows[firstFull].line - rows[i].line > firstFull - i &&
    !rows[firstFull].cells.some(isValue);
  const groupsColumns = (row: Cells, next?: Cells): boolean =>
    row.cells[0] !== '' &&
    filled(row) <= width / 2 &&
    !!next &&
    filled(next) === width &&
    !next.cells.some(isValue);
  const isTitle = (row: Cells, i: number): boolean =>
    (width > 1 && filled(row) === 1 && row.cells[0] !== '') ||
    (isComment(row) && (width === 1 || !isFull(row))) ||
    (width > 2 && groupsColumns(row, rows[i + 1]) && !!rows[i + 2]?.cells.some(isValue)) ||
    isSetApart(i);
  const index = rows.findIndex((row, i) => !isTitle(row, i));
  // A candidate with no row below it is more likely a bad row than the header.
  return index < 0 || index === rows.length - 1 ? 0 : index;
}

function checkHeader(sample: string, { line, cells }: Cells, delimiter: string, titles: number[]): void {
  const broken = new DelimitedSplitter(delimiter).write(sample, true).find((row) => 'fault' in row);
  if (broken && broken.line < line)
    throw invalid(`line ${broken.line}: ${broken.fault}; if that is a title, give --header-line ${line}`);
  if (!withoutEmptyEnd(cells).every(isValue)) return;
  const oneColumn = titles.length > 0 ? ` If the file has one column, give --delimiter tab.` : '';
  throw invalid(
    `line ${line}: ${quote(abbreviate(cells.join(delimiter)))} looks like data and not like a header. ` +
      `Name the ${plural(cells.length, 'column')} with --columns, or insist with --header-line ${line}.${oneColumn}`,
  );
}

function filled({ cells }: Cells): number {
  return cells.filter((cell) => cell.trim() !== '').length;
}

function isComment({ cells }: Cells): boolean {
  return /^(#|\/\/|% )/.test(cells[0]);
}

function isValue(cell: string): boolean {
  return (readNumber(cell, '.') ?? readNumber(cell, ',') ?? readDate(cell, 'dmy')) !== undefined;
}

/** Returns the most frequent number. A tie goes to the larger number. */
function commonest(numbers: readonly number[]): number {
  const count = (n: number): number => numbers.filter((other) => other === n).length;
  return [...new Set(numbers)].sort((a, b) => count(b) - count(a) || b - a)[0] ?? 0;
}
