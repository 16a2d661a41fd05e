// Parses EDN data. The Ohm grammar for queries keeps positions and symbols, and is 1,000 times too slow for facts.
import { readNumber, readString, readTagged } from '../../language/text/literals.js';
import { faultAt, type Place, withPlace } from '../../language/text/source.js';
import { CLOSERS, Tokenizer, type TokenKind } from '../../language/text/tokenizer.js';
import { abbreviate, describe, Keyword, quote } from '../../protocol/index.js';
import { MAX_DEPTH } from './json.js';

const NUMBER = /^[+-]?\d+(\.\d*)?([eE][+-]?\d+)?[NM]?$/;
const CONSTANTS: Readonly<Record<string, unknown>> = { nil: null, true: true, false: false };

/** Returns the top-level forms. Vectors, lists and sets become arrays, maps become objects, and nil becomes null. */
export function parseEdn(text: string): unknown[] {
  return readForms(new Tokenizer(text), '', { text, offset: 0 }, 1);
}

/** Reads forms up to and including the bracket `close`, which is '' for the end of the text. */
function readForms(tokens: Tokenizer, close: string, at: Place, depth: number): unknown[] {
  if (depth > MAX_DEPTH)
    throw faultAt({ ...at, offset: tokens.end }, `the data nests deeper than ${MAX_DEPTH} levels`);
  const forms: unknown[] = [];
  for (let discards = 0; ;) {
    const kind = tokens.next();
    if (kind === 'discard') discards++;
    else if (discards > 0) {
      readForm(tokens, kind, depth);
      discards--;
    } else if (tokens.token === close) return forms;
    else if (kind === 'end') throw faultAt(at, `this is never closed by ${close}`);
    else forms.push(readForm(tokens, kind, depth));
  }
}

/** Reads the form that starts with the current token. */
function readForm(tokens: Tokenizer, kind: TokenKind, depth: number): unknown {
  const { text, token } = tokens;
  const at = { text, offset: tokens.start };
  if (kind === 'string') return withPlace(at, () => readString(token));
  if (kind === 'unclosed') throw faultAt(at, 'this string is never closed');
  if (token === '{') return toObject(readForms(tokens, '}', at, depth + 1), at);
  if (kind === 'open') return readForms(tokens, CLOSERS[token], at, depth + 1);
  if (kind !== 'word') throw faultAt(at, `expected a value, but found ${token ? quote(token) : 'the end'}`);
  if (token[0] === ':') return withPlace(at, () => new Keyword(token));
  if (NUMBER.test(token)) return withPlace(at, () => readNumber(token));
  if (Object.hasOwn(CONSTANTS, token)) return CONSTANTS[token];
  const tagged = token[0] === '#' ? tokens.next() : undefined;
  if (token.startsWith('#:') && tokens.token === '{')
    return toObject(readForms(tokens, '}', at, depth + 1), at, token.slice(2));
  if (tagged === 'string') return withPlace(at, () => readTagged(token, readString(tokens.token)));
  if (tagged === 'unclosed') return readForm(tokens, tagged, depth);
  throw faultAt(at, `${quote(abbreviate(token))} is not a value: a string needs double quotes`);
}

/** A keyword key keeps its colon. `namespace` is the `user` of `#:user{:name "Ana"}`, whose key is `:user/name`. */
function toObject(forms: readonly unknown[], at: Place, namespace?: string): Record<string, unknown> {
  if (forms.length % 2 !== 0) throw faultAt(at, 'this map has a key without a value');
  const entries = new Map<string, unknown>();
  for (let i = 0; i < forms.length; i += 2) {
    const key = forms[i];
    if (typeof key !== 'string' && !(key instanceof Keyword))
      throw faultAt(at, `a key must be a keyword or a string, not ${describe(key)}`);
    const bare = namespace !== undefined && key instanceof Keyword && !key.name.includes('/');
    const name = bare ? `:${namespace}/${key.name}` : key.toString();
    if (entries.has(name)) throw faultAt(at, `this map has the key ${describe(key)} twice`);
    entries.set(name, forms[i + 1]);
  }
  return Object.fromEntries(entries);
}
