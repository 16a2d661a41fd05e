import { faultAt } from '../../language/text/source.js';
import { endOfString } from '../../language/text/tokenizer.js';
import { abbreviate, type FactflowError, quote } from '../../protocol/index.js';

/** The limit on nested brackets in JSON and EDN data, which keeps the recursive parsers within the stack. */
export const MAX_DEPTH = 512;

const BLANKS = /[ \t\r\n]*/y;
const NUMBER_OR_CONSTANT = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
const LONG_INTEGER = /(?<![\d."])\d{16}/;
const EXACT = 2n ** 53n;

/** Like `JSON.parse`, but an integer beyond 2^53 becomes a bigint, and an error has a line and a column. */
export function parseJson(text: string): unknown {
  try {
    if (!LONG_INTEGER.test(text)) return JSON.parse(text);
  } catch {
    // The slower parser below finds the line and column of the error.
  }
  return new JsonParser(text).document();
}

class JsonParser {
  readonly #text: string;
  #offset = 0;

  constructor(text: string) {
    this.#text = text;
  }

  document(): unknown {
    const value = this.#value(1);
    if (this.#peek() !== '') throw this.#expected('the end of the JSON');
    return value;
  }

  #value(depth: number): unknown {
    if (this.#peek() === '"') return this.#string();
    if (this.#take('[')) return this.#items(']', depth, () => this.#value(depth + 1));
    if (this.#take('{')) return Object.fromEntries(this.#items('}', depth, () => this.#member(depth + 1)));
    const literal = this.#match(NUMBER_OR_CONSTANT);
    if (literal === '') throw this.#expected('a JSON value');
    const integer = /^-?\d+$/.test(literal) ? BigInt(literal) : 0n;
    return integer > EXACT || integer < -EXACT ? integer : JSON.parse(literal);
  }

  #items<T>(close: string, depth: number, readItem: () => T): T[] {
    if (depth > MAX_DEPTH) throw this.#fault(`the data nests deeper than ${MAX_DEPTH} levels`);
    const items: T[] = [];
    if (this.#take(close)) return items;
    do items.push(readItem());
    while (this.#take(','));
    if (!this.#take(close)) throw this.#expected(`a comma or ${close}`);
    return items;
  }

  #member(depth: number): [string, unknown] {
    if (this.#peek() !== '"') throw this.#expected('a key in double quotes');
    const key = this.#string();
    if (!this.#take(':')) throw this.#expected('a colon');
    return [key, this.#value(depth)];
  }

  #string(): string {
    const [start, end] = [this.#offset, endOfString(this.#text, this.#offset)];
    if (end === undefined) throw this.#fault('this string is never closed');
    try {
      return JSON.parse(this.#text.slice(start, (this.#offset = end))) as string;
    } catch {
      throw this.#fault('this string has an unknown escape, a line break or a control character', start);
    }
  }

  /** Skips blanks, and returns the next character, or '' at the end of the text. */
  #peek(): string {
    this.#match(BLANKS);
    return this.#text.charAt(this.#offset);
  }

  #take(char: string): boolean {
    const found = this.#peek() === char;
    if (found) this.#offset++;
    return found;
  }

  #match(pattern: RegExp): string {
    pattern.lastIndex = this.#offset;
    return pattern.test(this.#text) ? this.#text.slice(this.#offset, (this.#offset = pattern.lastIndex)) : '';
  }

  #expected(what: string): FactflowError {
    const [word] = /^[^\s,:[\]{}()]+|^./su.exec(this.#text.slice(this.#offset, this.#offset + 100)) ?? [];
    return this.#fault(`expected ${what}, but found ${word ? quote(abbreviate(word, 30)) : 'the end'}`);
  }

  #fault(cause: string, offset = this.#offset): FactflowError {
    return faultAt({ text: this.#text, offset }, cause);
  }
}
