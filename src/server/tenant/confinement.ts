// Enforces a token that is confined to views: which views and arguments it may use, and which errors it may see.
import {
  type Datum,
  describe,
  FactflowError,
  invalid,
  isPlainObject,
  keyword,
  toEdn,
  toQueryRequest,
  uuid,
} from '../../protocol/index.js';
import type { Confinement } from '../channel.js';

const TAGGED: Readonly<Record<string, (text: string) => unknown>> = {
  keyword,
  uuid,
  instant: (text) => new Date(text),
  integer: (text) => BigInt(text),
  bytes: (text) => new Uint8Array(Buffer.from(text, 'base64')),
};

/** Decodes the arguments in a token's claim. Types that JSON lacks are tagged objects, like `{ "keyword": ":a" }`. */
export function fromClaim(args: readonly unknown[]): Datum[] {
  const convert = (item: unknown): unknown => {
    if (Array.isArray(item)) return item.map(convert);
    // Parsing the JSON may have rounded this integer, perhaps to another user's id.
    if (Number.isInteger(item) && !Number.isSafeInteger(item))
      throw invalid('an integer from 2^53 up must be written as {"integer": "DIGITS"}');
    const [[tag, text] = [], ...more] = isPlainObject(item) ? Object.entries(item) : [];
    return more.length === 0 && typeof text === 'string' && Object.hasOwn(TAGGED, tag!)
      ? TAGGED[tag!](text)
      : item;
  };
  return toQueryRequest({ text: '' }, { args: args.map(convert) }).args;
}

/** Returns the arguments for a view. A confined caller must pass none, or exactly those in its token. */
export function argumentsFor(
  view: string,
  given: readonly unknown[],
  confinement: Confinement | undefined,
): readonly unknown[] {
  if (!confinement) return given;
  const claim = confinement.find(([name]) => name === view);
  if (!claim)
    throw new FactflowError('PERMISSION_DENIED', `the token does not allow the view ${describe(view)}`);
  const fixed = fromClaim(claim[1]);
  if (given.length === 0 || toEdn(toQueryRequest({ view }, { args: given }).args) === toEdn(fixed))
    return fixed;
  throw new FactflowError(
    'PERMISSION_DENIED',
    `the token fixes the arguments of the view ${describe(view)}: leave them out`,
  );
}

/** Hides an error's message, which may quote the view or name others. An error only about the reader is kept. */
export function discreetly(error: unknown, view: string): unknown {
  if (
    !(error instanceof FactflowError) ||
    error.reason ||
    ['PERMISSION_DENIED', 'OUT_OF_RANGE'].includes(error.code)
  )
    return error;
  return new FactflowError(
    error.code,
    `the view ${describe(view)} cannot be read; a token that is not confined is told why`,
  );
}
