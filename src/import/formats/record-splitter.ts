// Splits JSON or EDN into the texts of its records without parsing them, so that an array of any size can stream.
import { CLOSERS, isEscaped, Tokenizer } from '../../language/text/tokenizer.js';
import { invalid, plural } from '../../protocol/index.js';
import { MAX_ROW_LENGTH } from '../rows.js';
import { countLines } from './decoder.js';

/** The text of one record, preceded by any commas, blanks and comments since the previous record. */
export interface RecordText {
  readonly text: string;
  /** `firstLine` is the line on which `text` starts, and `line` is the line of the record's opening bracket. */
  readonly firstLine: number;
  readonly line: number;
}

/** Finds records by matching brackets. A record is either at the top level or an element of a top-level list. */
export class BracketSplitter {
  /** The text since the last cut, which starts on `#firstLine`. */
  #held = '';
  #firstLine = 1;
  #recordLine: number | undefined;
  /** If the last piece ended inside a string or a comment, a prefix that puts the next tokenizer in that state. */
  #resume = '';
  /** The bracket that will close the top-level list, while one is open. */
  #listEnd: string | undefined;
  /** How many brackets of the current record are open. */
  #depth = 0;

  write(piece: string): RecordText[] {
    const records: RecordText[] = [];
    const text = this.#resume + piece;
    const tokens = new Tokenizer(text);
    let start = this.#resume.length;
    const lineAt = (at: number): number => this.#firstLine + countLines(this.#held + text.slice(start, at));
    this.#resume = '';
    for (let kind; (kind = tokens.nextDelimited()) !== 'end';) {
      const { start: at, end } = tokens;
      if (kind === 'string') continue;
      if (kind === 'unclosed') this.#resume = isEscaped(text, end) ? '"\\' : '"';
      else if (kind === 'comment') this.#resume = end === text.length ? ';' : '';
      else if (this.#depth === 0 && this.#opensOrClosesList(text[at])) {
        records.push(this.#cut(text.slice(start, at)));
        start = end;
      } else if (kind === 'open') {
        if (this.#depth++ === 0) this.#recordLine = lineAt(at);
      } else {
        if (--this.#depth < 0) throw invalid(`line ${lineAt(at)}: this ${text[at]} closes nothing`);
        if (this.#depth === 0) records.push(this.#cut(text.slice(start, (start = end))));
      }
    }
    this.#held += text.slice(start);
    checkLength(this.#held, this.#recordLine ?? this.#firstLine);
    return records;
  }

  end(): RecordText[] {
    if (this.#depth > 0)
      throw invalid(`line ${this.#recordLine}: this record, or a string in it, is never closed`);
    if (this.#listEnd)
      throw invalid(`the file ends before the closing ${this.#listEnd}, so it may be cut short`);
    return [this.#cut('')];
  }

  #opensOrClosesList(char: string): boolean {
    if (char === this.#listEnd) this.#listEnd = undefined;
    else if (!this.#listEnd && (char === '[' || char === '(')) this.#listEnd = CLOSERS[char];
    else return false;
    return true;
  }

  #cut(end: string): RecordText {
    const [text, firstLine] = [this.#held + end, this.#firstLine];
    const lastLine = firstLine + countLines(text);
    const line = this.#recordLine ?? lastLine;
    [this.#held, this.#firstLine, this.#recordLine] = ['', lastLine, undefined];
    return { text, firstLine, line };
  }
}

/** Splits JSON Lines at line ends and ignores brackets, so that a malformed record does not affect the next one. */
export class LineSplitter {
  #held = '';
  #line = 1;

  write(piece: string): RecordText[] {
    const lines = piece.split('\n');
    lines[0] = this.#held + lines[0];
    this.#held = lines.pop()!;
    checkLength(this.#held, this.#line);
    return lines.map((text) => ({ text, firstLine: this.#line, line: this.#line++ }));
  }

  end(): RecordText[] {
    return [];
  }
}

function checkLength(text: string, line: number): void {
  if (text.length > MAX_ROW_LENGTH)
    throw invalid(
      `line ${line}: this record is longer than ${plural(MAX_ROW_LENGTH, 'character')}; a larger file must be an array of rows, or have one on each line`,
    );
}
