// Data that a user writes in JSON or in EDN, without saying which.
import { parseEdn } from '../../import/formats/edn.js';
import { parseJson } from '../../import/formats/json.js';
import { stripComments } from '../../language/text/tokenizer.js';
import { abbreviate, invalid, quote } from '../../protocol/index.js';

/** A key with its colon, or null, in text whose strings have been emptied. */
const ONLY_JSON = /\{\s*""\s*:|[\s,[]null[\s,\]]/;
const LITERAL =
  /^(?:\s*[[({"]|#[a-z]+ ?"|#\{|:\S+$|(?:true|false|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$)/;

/** The top-level values of JSON, JSON Lines or EDN. */
export function parseData(text: string): unknown[] {
  try {
    return [parseJson(text)];
  } catch (fault) {
    const skeleton = stripComments(text, (literal, isClosed) => (isClosed ? '""' : literal));
    // EDN would take the colon and the 1 of {"a":1} for a keyword, and so misread JSON that has a slip in it.
    if (!ONLY_JSON.test(skeleton)) return parseEdn(text);
    const lines = text.split(/[\r\n]+/).filter((line) => line.trim() !== '');
    try {
      return lines.map((line) => parseJson(line));
    } catch {
      throw fault;
    }
  }
}

/** A value on the command line. What is not plainly JSON or EDN is a string, as are `007` and `2025-03-14`. */
export function parseValue(word: string): unknown {
  if (!LITERAL.test(word)) return word;
  const values = parseData(word);
  if (values.length === 1) return values[0];
  throw invalid(`${quote(abbreviate(word))} is not one value: put a list in [ ], and a string in " "`);
}
