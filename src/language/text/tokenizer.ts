// The EDN tokenizer. All code that must know where EDN's strings, comments and brackets are, other than the Ohm
// grammar, is built on it. The CLI and the importer use it, so it must load neither Ohm nor the engine.

/** A `word` is a symbol, keyword, number or tag. `discard` is `#_`, which makes a parser ignore the next form. */
export type TokenKind = 'open' | 'close' | 'string' | 'unclosed' | 'comment' | 'discard' | 'word' | 'end';

/** The closing bracket for each opening bracket. */
export const CLOSERS: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}', '#{': '}' };

const BLANKS = { data: /[\s,]*/y, query: /[\s,']*/y };
const WORD = /[^\s,()[\]{}";]*/y;
const WORDS_AND_BLANKS = /[^()[\]{}";]*/y;
const COMMENT = /[^\r\n]*/y;

/** A cursor over the tokens of a text. It never throws: a string without its closing quote is an `unclosed` token. */
export class Tokenizer {
  readonly text: string;
  readonly #dialect: keyof typeof BLANKS;
  /** The offsets of the current token. `end` is exclusive. */
  start = 0;
  end = 0;

  /** In the `query` dialect, Clojure's quote mark `'` is a blank, and a regular expression `#"..."` is a string. */
  constructor(text: string, dialect: keyof typeof BLANKS = 'data') {
    this.text = text;
    this.#dialect = dialect;
  }

  get token(): string {
    return this.text.slice(this.start, this.end);
  }

  /** Moves to the next token that is not a comment. */
  next(): TokenKind {
    let kind;
    do kind = this.#read(this.#skip(BLANKS[this.#dialect], this.end));
    while (kind === 'comment');
    return kind;
  }

  /** Moves to the next bracket, string or comment, which is faster than `next`. The `#` of `#{` is skipped too. */
  nextDelimited(): TokenKind {
    return this.#read(this.#skip(WORDS_AND_BLANKS, this.end));
  }

  #read(start: number): TokenKind {
    const { text } = this;
    this.start = start;
    if (start >= text.length) return this.#endAt(start, 'end');
    const char = text[start];
    if (char === '"') return this.#readString(start);
    if (char === '(' || char === '[' || char === '{') return this.#endAt(start + 1, 'open');
    if (char === ')' || char === ']' || char === '}') return this.#endAt(start + 1, 'close');
    if (char === ';') return this.#endAt(this.#skip(COMMENT, start), 'comment');
    if (char === '#') {
      if (text[start + 1] === '{') return this.#endAt(start + 2, 'open');
      if (text[start + 1] === '_') return this.#endAt(start + 2, 'discard');
      if (text[start + 1] === '"' && this.#dialect === 'query') return this.#readString(start + 1);
    }
    return this.#endAt(this.#skip(WORD, start), 'word');
  }

  #readString(quote: number): TokenKind {
    const end = endOfString(this.text, quote);
    return end === undefined ? this.#endAt(this.text.length, 'unclosed') : this.#endAt(end, 'string');
  }

  #skip(pattern: RegExp, from: number): number {
    pattern.lastIndex = from;
    pattern.test(this.text);
    return pattern.lastIndex;
  }

  #endAt(end: number, kind: TokenKind): TokenKind {
    this.end = end;
    return kind;
  }
}

/** The offset after the string that opens at `quote`. A regular expression would overflow the stack on a long one. */
export function endOfString(text: string, quote: number): number | undefined {
  let at = text.indexOf('"', quote + 1);
  while (at >= 0 && isEscaped(text, at)) at = text.indexOf('"', at + 1);
  return at < 0 ? undefined : at + 1;
}

/** Whether an odd number of backslashes comes right before `offset`. */
export function isEscaped(text: string, offset: number): boolean {
  let first = offset;
  while (text[first - 1] === '\\') first--;
  return (offset - first) % 2 === 1;
}

/** Removes the comments from a text, and passes each string literal, with its quotes, through `replace`. */
export function stripComments(text: string, replace: (literal: string, isClosed: boolean) => string): string {
  const tokens = new Tokenizer(text);
  let [result, copied] = ['', 0];
  for (let kind; (kind = tokens.nextDelimited()) !== 'end';) {
    if (kind === 'open' || kind === 'close') continue;
    result += text.slice(copied, tokens.start);
    if (kind !== 'comment') result += replace(tokens.token, kind === 'string');
    copied = tokens.end;
  }
  return result + text.slice(copied);
}
