import {
  checkLength,
  type Datum,
  FactflowError,
  fitsInt64,
  canonicalNumber,
  isInteger,
  Keyword,
  toEdn,
  Uuid,
} from '../../protocol/index.js';
import { any, type Builtin, checkItems, type Outcome } from './builtin.js';
import { fromDouble, OUT_OF_RANGE, Undefined, WRONG_TYPE } from './numbers.js';
import { allMatches, type Match, search } from './patterns.js';

const NOT_AN_INTEGER = new Undefined('the text is not a 64-bit integer');
const NOT_A_NUMBER = new Undefined('the text is not a number');
const NOT_A_KEYWORD = new Undefined('the text cannot be a keyword');

const isString = (datum: Datum): datum is string => typeof datum === 'string';

function textual(arity: number, apply: (...args: string[]) => Outcome): Builtin {
  return any(arity, arity, (args) => (args.every(isString) ? apply(...args) : WRONG_TYPE));
}

function str(args: readonly Datum[]): string {
  const parts = args.map((datum) => {
    if (datum instanceof Date) return datum.toISOString();
    return typeof datum === 'string' || datum instanceof Uuid ? datum.toString() : toEdn(datum);
  });
  checkLength(parts.reduce((length, part) => length + part.length, 0));
  return parts.join('');
}

/** Takes a substring. Its offsets count code points, so that no character is cut in two. */
function subs([text, start, end]: readonly Datum[]): Outcome {
  if (!isString(text) || !isInteger(start) || (end !== undefined && !isInteger(end))) return WRONG_TYPE;
  const length = codePointsIn(text);
  const stop = end ?? length;
  if (start < 0 || start > stop || stop > length) return OUT_OF_RANGE;
  const from = skipCodePoints(text, 0, Number(start));
  return text.slice(from, skipCodePoints(text, from, Number(stop) - Number(start)));
}

/** Counts with a loop, since spreading the text into an array would take up to 32 bytes of heap per character. */
function codePointsIn(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at = skipCodePoints(text, at, 1)) count++;
  return count;
}

/** The offset that is `count` code points after `offset`. */
function skipCodePoints(text: string, offset: number, count: number): number {
  for (let left = count; left > 0; left--) offset += text.codePointAt(offset)! > 0xffff ? 2 : 1;
  return offset;
}

function count([datum]: readonly Datum[]): Outcome {
  if (isString(datum)) return codePointsIn(datum);
  return Array.isArray(datum) || datum instanceof Uint8Array ? datum.length : WRONG_TYPE;
}

/** The occurrences of `part` that do not overlap. An empty part occurs before each character, and at the end. */
function* occurrences(part: string, text: string): Iterable<Match> {
  for (let start = text.indexOf(part); start >= 0;) {
    yield { start, end: start + part.length };
    if (start === text.length) return;
    start = text.indexOf(part, part ? start + part.length : skipCodePoints(text, start, 1));
  }
}

/** An empty match at either end of the text separates nothing. */
function split(text: string, separators: Iterable<Match> | Undefined): Outcome {
  if (separators instanceof Undefined) return separators;
  const pieces: string[] = [];
  let from = 0;
  for (const { start, end } of separators) {
    if (start === end && (start === 0 || start === text.length)) continue;
    checkItems('split', 1 + pieces.push(text.slice(from, start)));
    from = end;
  }
  return [...pieces, text.slice(from)];
}

/** If the matches have groups, `$1` in the replacement stands for the first. */
function replace(text: string, matches: Iterable<Match> | Undefined, replacement: string): Outcome {
  if (matches instanceof Undefined) return matches;
  const parts = replacement.split(/\$(\d)/);
  let [result, from, pieces] = ['', 0, 0];
  for (const { start, end, groups } of matches) {
    checkItems('replace', (pieces += groups ? parts.length : 1));
    result += text.slice(from, start);
    for (const [i, part] of (groups ? parts : [replacement]).entries())
      checkLength((result += i % 2 === 0 ? part : (groups![Number(part)] ?? '')).length);
    from = end;
  }
  checkLength(result.length + text.length - from);
  return result + text.slice(from);
}

function parseLong(text: string): Outcome {
  const integer = /^[+-]?0*\d{1,19}$/.test(text) ? BigInt(text) : undefined;
  return integer !== undefined && fitsInt64(integer) ? canonicalNumber(integer) : NOT_AN_INTEGER;
}

function parseDouble(text: string): Outcome {
  return /^[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?$/.test(text) ? fromDouble(Number(text)) : NOT_A_NUMBER;
}

/** A keyword's namespace, if it has one, and its name. */
function partsOf({ name }: Keyword): [string | undefined, string] {
  const slash = name.indexOf('/');
  return slash > 0 ? [name.slice(0, slash), name.slice(slash + 1)] : [undefined, name];
}

function keyword(args: readonly Datum[]): Outcome {
  if (args.length === 1 && args[0] instanceof Keyword) return args[0];
  try {
    return args.every(isString) ? new Keyword(args.join('/')) : WRONG_TYPE;
  } catch (error) {
    if (error instanceof FactflowError) return NOT_A_KEYWORD;
    throw error;
  }
}

/** A name that ends in this is the variant of a function whose second argument is written as a regular expression. */
export const BY_PATTERN = ' by a pattern';

export const TEXT: Readonly<Record<string, Builtin>> = {
  str: any(0, Infinity, str),
  subs: any(2, 3, subs),
  count: { ...any(1, 1, count), takesList: true },
  'lower-case': textual(1, (text) => text.toLowerCase()),
  'upper-case': textual(1, (text) => text.toUpperCase()),
  'starts-with?': textual(2, (text, part) => text.startsWith(part)),
  'ends-with?': textual(2, (text, part) => text.endsWith(part)),
  'includes?': textual(2, (text, part) => text.includes(part)),
  're-find': textual(2, (pattern, text) => search(pattern, text, false)),
  're-matches': textual(2, (pattern, text) => search(pattern, text, true)),
  trim: textual(1, (text) => text.trim()),
  'blank?': textual(1, (text) => text.trim() === ''),
  replace: textual(3, (text, part, by) => replace(text, occurrences(part, text), by)),
  [`replace${BY_PATTERN}`]: textual(3, (text, pattern, by) => replace(text, allMatches(pattern, text), by)),
  split: textual(2, (text, part) => split(text, occurrences(part, text))),
  [`split${BY_PATTERN}`]: textual(2, (text, pattern) => split(text, allMatches(pattern, text))),
  'parse-long': textual(1, parseLong),
  'parse-double': textual(1, parseDouble),
  name: any(1, 1, ([datum]) =>
    datum instanceof Keyword ? partsOf(datum)[1] : isString(datum) ? datum : WRONG_TYPE,
  ),
  namespace: any(1, 1, ([datum]) => (datum instanceof Keyword ? partsOf(datum)[0] : WRONG_TYPE)),
  keyword: any(1, 2, keyword),
};
