// Applications often write their values into a query's text, and parsing a text takes far longer than a small read does.
// A template is a parsed query with its string, number and tagged literals cut out. A text that differs from it only in
// the holes of its shape is not parsed: the tokenizer finds the new values.
import { type Datum, FactflowError } from '../../protocol/index.js';
import { readNumber, readString, readTagged } from '../text/literals.js';
import { Tokenizer } from '../text/tokenizer.js';
import { parseQuery } from './parse-query.js';
import { constantOffsets } from './parse-terms.js';
import { type Shape, shapeOf } from './shape.js';
import type { QuerySyntax } from './syntax.js';
import { TextCache } from './text-cache.js';

/** A query's shape, with the constants that one text has in its holes. */
export interface Instance {
  /** The syntax of some text with the same template. Only its constants, and its places in the text, may differ. */
  readonly syntax: QuerySyntax;
  readonly shape: Shape;
  /** For each hole, its constant, or undefined if the hole is an input. */
  readonly constants: readonly (Datum | undefined)[];
}

interface Literal {
  readonly offset: number;
  /** The tag, such as `#inst`, or the empty string. */
  readonly tag: string;
  readonly token: string;
}

interface Template extends Instance {
  /** For each literal, its token and the index of its hole. A literal in no hole, such as a limit, has -1. */
  readonly literals: readonly { readonly token: string; readonly hole: number }[];
}

const NUMBER = /^[+-]?(0|[1-9]\d*)(\.\d*)?([eE][+-]?\d+)?[NM]?$/;

/** Templates by their text with blank literals, and again by their own text, which saves tokenizing that. */
const [byBlanked, byText] = [new TextCache<Template>(), new TextCache<Template>()];
/** One read asks about its text several times. */
let last: { readonly text: string; readonly instance: Instance } | undefined;

/** Throws if the text is not a query. */
export function instanceOf(text: string): Instance {
  if (last?.text !== text) last = { text, instance: byText.get(text) ?? match(text) };
  return last.instance;
}

function match(text: string): Instance {
  const { blanked, literals } = cutLiterals(text);
  const known = byBlanked.get(blanked);
  const instance = known && fill(known, literals);
  if (instance) return instance;
  const syntax = parseQuery(text);
  const shape = shapeOf(syntax);
  const holeAt = new Map(
    shape.holes.map((hole, i) => ['binding' in hole ? undefined : constantOffsets.get(hole), i]),
  );
  const template = {
    syntax,
    shape,
    constants: shape.holes.map((hole) => ('binding' in hole ? undefined : hole.value)),
    literals: literals.map(({ offset, token }) => ({ token, hole: holeAt.get(offset) ?? -1 })),
  };
  byBlanked.set(blanked, template, text.length);
  return byText.set(text, template);
}

/** Undefined if a literal outside the holes differs, or if a literal is invalid, which the parser must report. */
function fill(
  { syntax, shape, constants: old, literals: known }: Template,
  literals: readonly Literal[],
): Instance | undefined {
  const constants = [...old];
  try {
    for (const [i, literal] of literals.entries()) {
      if (literal.token === known[i].token) continue;
      if (known[i].hole < 0) return undefined;
      constants[known[i].hole] = valueOf(literal);
    }
  } catch (error) {
    if (error instanceof FactflowError) return undefined;
    throw error;
  }
  return { syntax, shape, constants };
}

/** Lists a text's literals. In `blanked`, each string is empty and each number is 0. */
function cutLiterals(text: string): { blanked: string; literals: Literal[] } {
  const tokens = new Tokenizer(text, 'query');
  const literals: Literal[] = [];
  let [blanked, copied, tag, tagOffset] = ['', 0, '', 0];
  for (let kind; (kind = tokens.next()) !== 'end';) {
    const { start } = tokens;
    const first = text[start];
    if (
      (kind === 'string' && first === '"') ||
      (kind === 'word' && first <= '9' && NUMBER.test(tokens.token))
    ) {
      literals.push({ offset: tag ? tagOffset : start, tag, token: tokens.token });
      blanked += text.slice(copied, start) + (kind === 'string' ? '""' : '0');
      copied = tokens.end;
    }
    [tag, tagOffset] = [kind === 'word' && first === '#' ? tokens.token : '', start];
  }
  return { blanked: blanked + text.slice(copied), literals };
}

function valueOf({ tag, token }: Literal): Datum {
  if (tag) return readTagged(tag, readString(token));
  return token[0] === '"' ? readString(token) : readNumber(token);
}
