// Splits CSV (RFC 4180) into cells, leniently: a quote inside an unquoted cell is text, and spaces around a cell are
// dropped. After a row with unbalanced quotes, parsing resumes on the next line, so every bad row can be reported or
// skipped. That recovery is the reason for not using a CSV library. The tests compare this parser with one.
import { countLines } from './decoder.js';
import { type BadRow, MAX_ROW_LENGTH, type Row } from '../rows.js';

export interface Cells extends Pick<Row, 'line' | 'length'> {
  readonly cells: readonly string[];
}

export class DelimitedSplitter {
  readonly #delimiter: string;
  #text = '';
  #offset = 0;
  #line = 1;

  /** If the delimiter is a space, any run of spaces separates two cells. */
  constructor(delimiter: string) {
    this.#delimiter = delimiter;
  }

  /** Returns the rows that this piece completes. Every line, including the last, must end in a line feed. */
  write(piece: string, last = false): (Cells | BadRow)[] {
    this.#text = this.#text.slice(this.#offset) + piece;
    this.#offset = 0;
    const rows = [];
    for (let row; (row = this.#row(last));) rows.push(row);
    return rows;
  }

  /** The number of buffered characters that belong to a row that is not complete yet. */
  get pending(): number {
    return this.#text.length - this.#offset;
  }

  get line(): number {
    return this.#line;
  }

  #row(last: boolean): Cells | BadRow | undefined {
    const [text, start, delimiter] = [this.#text, this.#offset, this.#delimiter];
    let lineEnd = text.indexOf('\n', start);
    if (lineEnd < 0) return undefined;
    const cells: string[] = [];
    for (let at = start; at <= lineEnd; at++) {
      while (text[at] === ' ') at++;
      if (text[at] === '"') {
        const close = closingQuote(text, at);
        const closingLineEnd = close < 0 ? -1 : text.indexOf('\n', close);
        if (closingLineEnd < 0 && !last && this.pending <= MAX_ROW_LENGTH) return undefined;
        const end = closingLineEnd < 0 ? -1 : cellEnd(text, close + 1, closingLineEnd, delimiter);
        if (end >= 0 && text.slice(close + 1, end).trim() === '') {
          cells.push(text.slice(at + 1, close).replaceAll('""', '"'));
          [at, lineEnd] = [end, closingLineEnd];
          continue;
        }
        // Most programs that write TSV never quote cells, so in TSV an unbalanced quote is ordinary text.
        if (delimiter !== '\t')
          return this.#skip('a quote is not closed at the end of its cell; inside quotes, write " as ""');
      }
      cells.push(bare(text.slice(at, (at = cellEnd(text, at, lineEnd, delimiter)))));
    }
    const line = this.#line;
    this.#line += countLines(text.slice(start, lineEnd + 1));
    this.#offset = lineEnd + 1;
    return { line, length: lineEnd - start, cells };
  }

  #skip(fault: string): BadRow {
    this.#offset = this.#text.indexOf('\n', this.#offset) + 1;
    return { line: this.#line++, fault };
  }
}

function cellEnd(text: string, from: number, lineEnd: number, delimiter: string): number {
  const at = text.slice(from, lineEnd).indexOf(delimiter);
  return at < 0 ? lineEnd : from + at;
}

function closingQuote(text: string, open: number): number {
  let at = text.indexOf('"', open + 1);
  while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
  return at;
}

/** Trims an unquoted cell, and unwraps `="007"`, which exports write so that a spreadsheet keeps the leading zeros. */
function bare(text: string): string {
  const cell = text.trim();
  return cell.startsWith('="') && /^="[^"]*"$/.test(cell) ? cell.slice(2, -1) : cell;
}
