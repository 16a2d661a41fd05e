import { Scanner } from './scanner.js';

const BLANK = /[ \t\r\n]+/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const CONSTANT = /true|false|null/y;
const LONG_INTEGER = /(?<![\d."])\d{16}/;
const EXACT = 2n ** 53n;

/** As `JSON.parse`, but an integer beyond 2^53 is a bigint, and an error has a line and a column. */
export function parseJson(text: string): unknown {
  try {
    if (!LONG_INTEGER.test(text)) return JSON.parse(text);
  } catch {
    // The slower reader finds the place.
  }
  const scanner = new Scanner(text, BLANK);
  const value = readValue(scanner);
  if (scanner.peek() !== '') throw scanner.expected('the end of the JSON');
  return value;
}

function readValue(scanner: Scanner): unknown {
  if (scanner.peek() === '"') return readString(scanner);
  if (scanner.take('[')) return readItems(scanner, ']', readValue);
  if (scanner.take('{')) return Object.fromEntries(readItems(scanner, '}', readMember));
  const literal = scanner.match(NUMBER) ?? scanner.match(CONSTANT);
  if (literal === undefined) throw scanner.expected('a JSON value');
  const integer = /^-?\d+$/.test(literal) ? BigInt(literal) : 0n;
  return integer > EXACT || integer < -EXACT ? integer : JSON.parse(literal);
}

function readItems<T>(scanner: Scanner, close: string, readItem: (scanner: Scanner) => T): T[] {
  return scanner.nested(() => {
    const items: T[] = [];
    if (scanner.take(close)) return items;
    do items.push(readItem(scanner));
    while (scanner.take(','));
    if (!scanner.take(close)) throw scanner.expected(`a comma or ${close}`);
    return items;
  });
}

function readMember(scanner: Scanner): [string, unknown] {
  if (scanner.peek() !== '"') throw scanner.expected('a key in double quotes');
  const key = readString(scanner);
  if (!scanner.take(':')) throw scanner.expected('a colon');
  return [key, readValue(scanner)];
}

function readString(scanner: Scanner): string {
  const start = scanner.offset;
  const literal = scanner.string();
  try {
    return JSON.parse(literal) as string;
  } catch {
    throw scanner.fault('this string has an unknown escape, a line break or a control character', start);
  }
}
