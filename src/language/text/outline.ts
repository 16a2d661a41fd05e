// Ohm's time and memory grow much faster than its input, and deep nesting overflows its stack. So `outline` first
// checks brackets and limits in one linear pass, and cuts long text into pieces that Ohm parses one at a time.
import { MAX_QUERY_LENGTH, plural } from '../../protocol/index.js';
import { faultAt, type Place } from './source.js';
import { CLOSERS, Tokenizer } from './tokenizer.js';

const MAX_NESTING = 128;

/** A range of text that holds complete forms. A long top-level vector has its content cut into `parts`. */
export interface Piece {
  readonly start: number;
  readonly end: number;
  readonly parts?: readonly Piece[];
}

const LONG_VECTOR = 4096;

export function outline(text: string): Piece[] {
  const pieces: Piece[] = [];
  const open: number[] = [];
  let parts: Piece[] = [];
  let pieceStart = 0;
  let partStart = 0;
  for (const offset of brackets(text)) {
    if (text[offset] in CLOSERS) {
      if (open.push(offset) === 1) [parts, partStart] = [[], offset + 1];
      if (open.length <= MAX_NESTING) continue;
      throw faultAt({ text, offset }, `brackets nest deeper than the limit of ${MAX_NESTING}`);
    }
    const opener = matchingOpener(text, offset, open.pop());
    if (open.length === 1) parts.push(run(text, partStart, (partStart = offset + 1)));
    if (open.length > 0) continue;
    if (text[opener] === '[' && offset - opener > LONG_VECTOR) {
      parts.push(run(text, partStart, offset));
      pieces.push(run(text, pieceStart, opener), { start: opener, end: offset + 1, parts });
    } else {
      pieces.push(run(text, pieceStart, offset + 1));
    }
    pieceStart = offset + 1;
  }
  const offset = open.pop();
  if (offset !== undefined) {
    throw faultAt(
      { text, offset },
      `this ${text[offset]} is never closed: expected ${CLOSERS[text[offset]]}`,
    );
  }
  return [...pieces, run(text, pieceStart, text.length)];
}

/** Returns the text of the bracketed form that starts at a place, or whose first item starts there, or else ''. */
export function formAt({ text, offset: place }: Place): string {
  const offset = text[place] in CLOSERS ? place : (openerBefore(text, place) ?? place);
  if (!(text[offset] in CLOSERS)) return '';
  let depth = 0;
  for (const at of brackets(text, offset))
    if ((depth += text[at] in CLOSERS ? 1 : -1) === 0) return text.slice(offset, at + 1);
  return '';
}

function openerBefore(text: string, place: number): number | undefined {
  let at = place - 1;
  while (at >= 0 && /[\s,]/.test(text[at])) at--;
  return text[at] in CLOSERS ? at : undefined;
}

function matchingOpener(text: string, offset: number, opener: number | undefined): number {
  if (opener === undefined) throw faultAt({ text, offset }, `this ${text[offset]} closes nothing`);
  const expected = CLOSERS[text[opener]];
  if (text[offset] === expected) return opener;
  throw faultAt(
    { text, offset },
    `expected ${expected} to close the ${text[opener]}, but found ${text[offset]}`,
  );
}

function run(text: string, start: number, end: number): Piece {
  if (end - start <= MAX_QUERY_LENGTH) return { start, end };
  throw faultAt(
    { text, offset: start },
    `a form is longer than the limit of ${plural(MAX_QUERY_LENGTH, 'character')}`,
  );
}

/** The offsets of the brackets that are outside strings and comments. */
function* brackets(text: string, from = 0): Iterable<number> {
  const tokens = new Tokenizer(text);
  tokens.end = from;
  for (let kind; (kind = tokens.nextDelimited()) !== 'end';) {
    const offset = tokens.start;
    if (kind === 'unclosed') throw faultAt({ text, offset }, 'this string is never closed: expected "');
    if (kind === 'open' || kind === 'close') yield offset;
  }
}
