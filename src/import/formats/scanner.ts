import { faultAt } from '../../language/text/source.js';
import { abbreviate, type FactflowError, messageOf, quote } from '../../protocol/index.js';

const MAX_DEPTH = 512;

/** A place in text, moved by sticky patterns. The readers of JSON and EDN are built on it. */
export class Scanner {
  readonly #text: string;
  readonly #blank: RegExp;
  #depth = 0;
  offset = 0;

  constructor(text: string, blank: RegExp) {
    this.#text = text;
    this.#blank = blank;
  }

  /** Skips blanks, and gives the next character, or '' at the end. */
  peek(): string {
    while (this.match(this.#blank));
    return this.#text.charAt(this.offset);
  }

  take(token: string): boolean {
    this.peek();
    const found = this.#text.startsWith(token, this.offset);
    if (found) this.offset += token.length;
    return found;
  }

  match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.offset;
    if (!pattern.test(this.#text)) return undefined;
    return this.#text.slice(this.offset, (this.offset = pattern.lastIndex));
  }

  /** The string that starts here, with its quotes. A pattern would overflow the stack on a long one. */
  string(): string {
    for (let at = this.offset + 1; at < this.#text.length; at++) {
      if (this.#text[at] === '\\') at++;
      else if (this.#text[at] === '"') return this.#text.slice(this.offset, (this.offset = at + 1));
    }
    throw this.fault('this string is never closed');
  }

  /** Reads what is inside brackets. */
  nested<T>(read: () => T): T {
    if (++this.#depth > MAX_DEPTH) throw this.fault(`the data nests deeper than ${MAX_DEPTH} levels`);
    const result = read();
    this.#depth--;
    return result;
  }

  /** Gives the failure of a conversion the place of its literal. */
  convert<T>(start: number, conversion: () => T): T {
    try {
      return conversion();
    } catch (error) {
      throw this.fault(messageOf(error), start);
    }
  }

  expected(what: string): FactflowError {
    this.peek();
    const [word] = /^[^\s,:[\]{}()]+|^./su.exec(this.#text.slice(this.offset, this.offset + 100)) ?? [];
    return this.fault(`expected ${what}, but found ${word ? quote(abbreviate(word, 30)) : 'the end'}`);
  }

  fault(cause: string, offset = this.offset): FactflowError {
    return faultAt({ text: this.#text, offset }, cause);
  }
}
