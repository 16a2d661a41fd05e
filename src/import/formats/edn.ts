// EDN as data. The grammar that reads queries keeps places and symbols, and is a thousand times too slow for facts.
import { readNumber, readString, readTagged } from '../../language/text/literals.js';
import { abbreviate, describe, Keyword, quote } from '../../protocol/index.js';
import { Scanner } from './scanner.js';

const BLANK = /[\s,]+|;[^\r\n]*/y;
const WORD = /[^\s,()[\]{}";]+/y;
const NUMBER = /^[+-]?\d+(\.\d*)?([eE][+-]?\d+)?[NM]?$/;
const BRACKETS = Object.entries({ '[': ']', '(': ')', '#{': '}' });
const CONSTANTS: Readonly<Record<string, unknown>> = { nil: null, true: true, false: false };

/**
 * The top-level forms. Vectors, lists and sets are arrays, and nil is null. A map is an object, in which a keyword
 * is a key with its colon.
 */
export function parseEdn(text: string): unknown[] {
  return readForms(new Scanner(text, BLANK), '', 0);
}

/** Reads through `close`, which is '' for the end of the text. */
function readForms(scanner: Scanner, close: string, start: number): unknown[] {
  return scanner.nested(() => {
    const forms: unknown[] = [];
    for (skipDiscarded(scanner); scanner.peek() !== close; skipDiscarded(scanner)) {
      if (scanner.peek() === '') throw scanner.fault(`this is never closed by ${close}`, start);
      forms.push(readForm(scanner));
    }
    scanner.take(close);
    return forms;
  });
}

function skipDiscarded(scanner: Scanner): void {
  for (let owed = 0; ;) {
    if (scanner.take('#_')) owed++;
    else if (owed-- > 0) readForm(scanner);
    else return;
  }
}

function readForm(scanner: Scanner): unknown {
  const first = scanner.peek();
  const start = scanner.offset;
  if (first === '"') {
    const literal = scanner.string();
    return scanner.convert(start, () => readString(literal));
  }
  if (scanner.take('{')) return readMap(scanner, start);
  for (const [open, close] of BRACKETS) if (scanner.take(open)) return readForms(scanner, close, start);
  const word = scanner.match(WORD);
  if (word === undefined) throw scanner.expected('a value');
  if (first === ':') return scanner.convert(start, () => new Keyword(word));
  if (NUMBER.test(word)) return scanner.convert(start, () => readNumber(word));
  if (Object.hasOwn(CONSTANTS, word)) return CONSTANTS[word];
  if (word.startsWith('#:') && scanner.take('{')) return readMap(scanner, start, word.slice(2));
  if (first === '#' && scanner.peek() === '"') {
    const literal = scanner.string();
    return scanner.convert(start, () => readTagged(word, readString(literal)));
  }
  throw scanner.fault(`${quote(abbreviate(word))} is not a value: a string needs double quotes`, start);
}

/** Clojure prints `{:user/name "Ana"}` as `#:user{:name "Ana"}`, which gives a `namespace`. */
function readMap(scanner: Scanner, start: number, namespace?: string): Record<string, unknown> {
  const forms = readForms(scanner, '}', start);
  if (forms.length % 2 !== 0) throw scanner.fault('this map has a key without a value', start);
  const entries = new Map<string, unknown>();
  for (let i = 0; i < forms.length; i += 2) {
    const key = forms[i];
    if (typeof key !== 'string' && !(key instanceof Keyword))
      throw scanner.fault(`a key must be a keyword or a string, not ${describe(key)}`, start);
    const bare = namespace !== undefined && key instanceof Keyword && !key.name.includes('/');
    const name = bare ? `:${namespace}/${key.name}` : key.toString();
    if (entries.has(name)) throw scanner.fault(`this map has the key ${describe(key)} twice`, start);
    entries.set(name, forms[i + 1]);
  }
  return Object.fromEntries(entries);
}
