// Parses data that may be JSON or EDN, and detects which.
import { parseEdn } from '../../import/formats/edn.js';
import { parseJson } from '../../import/formats/json.js';
import { stripComments } from '../../language/text/tokenizer.js';
import { abbreviate, invalid, quote } from '../../protocol/index.js';

/** Matches syntax that only JSON has: a `"key":` or a `null`. The text's strings must have been emptied first. */
const ONLY_JSON = /\{\s*""\s*:|[\s,[]null[\s,\]]/;
const LITERAL =
  /^(?:\s*[[({"]|#[a-z]+ ?"|#\{|:\S+$|(?:true|false|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$)/;

/** Returns the top-level values of a JSON, JSON Lines or EDN text. */
export function parseData(text: string): unknown[] {
  try {
    return [parseJson(text)];
  } catch (fault) {
    const skeleton = stripComments(text, (literal, isClosed) => (isClosed ? '""' : literal));
    // Malformed JSON must not fall back to EDN, which would read the `:1` of {"a":1} as a keyword.
    if (!ONLY_JSON.test(skeleton)) return parseEdn(text);
    const lines = text.split(/[\r\n]+/).filter((line) => line.trim() !== '');
    try {
      return lines.map((line) => parseJson(line));
    } catch {
      throw fault;
    }
  }
}

/** Parses a command-line value. A word that is not clearly JSON or EDN, such as `007` or `2025-03-14`, is a string. */
export function parseValue(word: string): unknown {
  if (!LITERAL.test(word)) return word;
  const values = parseData(word);
  if (values.length === 1) return values[0];
  throw invalid(`${quote(abbreviate(word))} is not one value: put a list in [ ], and a string in " "`);
}
