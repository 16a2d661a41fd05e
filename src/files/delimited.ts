// RFC 4180, and what people write in its place: a quote inside a bare cell is text, and spaces around a cell are not.
// A row with broken quotes costs only its own line, so that all bad rows can be named, or skipped.
import { countLines } from './decoder.js';
import { type BadRow, MAX_ROW_LENGTH } from './source.js';

export interface Cells {
  readonly line: number;
  readonly length: number;
  readonly cells: readonly string[];
}

export class DelimitedSplitter {
  readonly #delimiter: string;
  #text = '';
  #offset = 0;
  #line = 1;

  /** A space as the delimiter stands for any run of spaces. */
  constructor(delimiter: string) {
    this.#delimiter = delimiter;
  }

  /** Gives the rows that this piece completes. Requires that lines end in a line feed, also the last. */
  write(piece: string, last = false): (Cells | BadRow)[] {
    this.#text = this.#text.slice(this.#offset) + piece;
    this.#offset = 0;
    const rows = [];
    for (let row; (row = this.#row(last));) rows.push(row);
    return rows;
  }

  /** How much text waits for the end of its row. */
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
    let breaks = 0;
    for (let at = start; at <= lineEnd; at++) {
      while (text[at] === ' ') at++;
      if (text[at] === '"') {
        const close = closingQuote(text, at);
        if (close > lineEnd) lineEnd = text.indexOf('\n', close);
        if (close < 0 || lineEnd < 0)
          return last || this.pending > MAX_ROW_LENGTH ? this.#skip('a quote is never closed') : undefined;
        const cell = text.slice(at + 1, close);
        breaks += countLines(cell);
        cells.push(cell.replaceAll('""', '"'));
        for (at = close + 1; at < lineEnd && text[at] !== delimiter; at++)
          if (text[at] !== ' ' && text[at] !== '\t')
            return this.#skip('a quote is not closed at the end of its cell; inside quotes, write " as ""');
      } else {
        const from = at;
        while (at < lineEnd && text[at] !== delimiter) at++;
        cells.push(bare(text.slice(from, at)));
      }
    }
    const line = this.#line;
    this.#line += 1 + breaks;
    this.#offset = lineEnd + 1;
    return { line, length: lineEnd - start, cells };
  }

  #skip(fault: string): BadRow {
    this.#offset = this.#text.indexOf('\n', this.#offset) + 1;
    return { line: this.#line++, fault };
  }
}

function closingQuote(text: string, open: number): number {
  let at = text.indexOf('"', open + 1);
  while (at >= 0 && text[at + 1] === '"') at = text.indexOf('"', at + 2);
  return at;
}

/** `="007"` is how an export keeps a spreadsheet from dropping the zeros. */
function bare(text: string): string {
  const cell = text.trim();
  return cell.startsWith('="') && /^="[^"]*"$/.test(cell) ? cell.slice(2, -1) : cell;
}
