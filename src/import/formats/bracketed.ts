// Cuts JSON or EDN into its records without reading them, so that an array of any size can stream.
import { invalid, plural } from '../../protocol/index.js';
import { MAX_ROW_LENGTH } from '../source.js';

/** The text of one record, with whatever lay between it and the one before. */
export interface Excerpt {
  readonly text: string;
  /** Where the text starts, and where the record does. */
  readonly firstLine: number;
  readonly line: number;
}

export interface Splitter {
  write(piece: string): Excerpt[];
  end(): Excerpt[];
}

/** Records stand at the top, or in a list that does. */
export class BracketSplitter implements Splitter {
  #held = '';
  #state: 'code' | 'string' | 'escape' | 'comment' = 'code';
  /** The bracket that ends the list, inside one. */
  #listEnd: string | undefined;
  /** Inside the record. */
  #depth = 0;
  #line = 1;
  #firstLine = 1;
  #recordLine: number | undefined;

  write(piece: string): Excerpt[] {
    const excerpts: Excerpt[] = [];
    let start = 0;
    for (let at = 0; at < piece.length; at++) {
      const char = piece[at];
      if (char === '\n') this.#line++;
      if (!this.#isCode(char)) continue;
      if (this.#depth === 0 && this.#crossesList(char)) {
        excerpts.push(this.#cut(piece.slice(start, at)));
        start = at + 1;
      } else if (char === '{' || char === '[' || char === '(') {
        if (this.#depth++ === 0) this.#recordLine = this.#line;
      } else if (char === '}' || char === ']' || char === ')') {
        if (--this.#depth < 0) throw invalid(`line ${this.#line}: this ${char} closes nothing`);
        if (this.#depth === 0) excerpts.push(this.#cut(piece.slice(start, (start = at + 1))));
      }
    }
    this.#held += piece.slice(start);
    checkLength(this.#held, this.#recordLine ?? this.#firstLine);
    return excerpts;
  }

  end(): Excerpt[] {
    if (this.#depth > 0)
      throw invalid(`line ${this.#recordLine}: this record, or a string in it, is never closed`);
    if (this.#listEnd)
      throw invalid(`the file ends before the closing ${this.#listEnd}, so it may be cut short`);
    return [this.#cut('')];
  }

  /** Follows strings and comments, in which brackets do not count. */
  #isCode(char: string): boolean {
    switch (this.#state) {
      case 'code':
        if (char === '"') this.#state = 'string';
        else if (char === ';') this.#state = 'comment';
        return true;
      case 'string':
        if (char === '"') this.#state = 'code';
        else if (char === '\\') this.#state = 'escape';
        return false;
      case 'escape':
        this.#state = 'string';
        return false;
      case 'comment':
        if (char === '\n') this.#state = 'code';
        return false;
    }
  }

  #crossesList(char: string): boolean {
    if (char === this.#listEnd) this.#listEnd = undefined;
    else if (!this.#listEnd && (char === '[' || char === '(')) this.#listEnd = char === '[' ? ']' : ')';
    else return false;
    return true;
  }

  #cut(end: string): Excerpt {
    const excerpt = {
      text: this.#held + end,
      firstLine: this.#firstLine,
      line: this.#recordLine ?? this.#line,
    };
    [this.#held, this.#firstLine, this.#recordLine] = ['', this.#line, undefined];
    return excerpt;
  }
}

/** In JSON Lines, a broken record does not take the next one with it. */
export class LineSplitter implements Splitter {
  #held = '';
  #line = 1;

  write(piece: string): Excerpt[] {
    const lines = piece.split('\n');
    lines[0] = this.#held + lines[0];
    this.#held = lines.pop()!;
    checkLength(this.#held, this.#line);
    return lines.map((text) => ({ text, firstLine: this.#line, line: this.#line++ }));
  }

  end(): Excerpt[] {
    return [];
  }
}

function checkLength(text: string, line: number): void {
  if (text.length > MAX_ROW_LENGTH)
    throw invalid(
      `line ${line}: this record is longer than ${plural(MAX_ROW_LENGTH, 'character')}; a larger file must be an array of rows, or have one on each line`,
    );
}
