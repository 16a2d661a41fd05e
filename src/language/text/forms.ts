import { abbreviate, type FactflowError, Keyword, toEdn, type Value } from '../../protocol/index.js';
import { faultAt, type Place } from './source.js';

export type CollectionKind = 'list' | 'vector' | 'map' | 'set';

export interface Collection {
  readonly kind: CollectionKind;
  readonly items: readonly Form[];
  readonly at: Place;
}

/** A form is one EDN element (a collection, a symbol or a literal value), with its place in the text. */
export type Form =
  | Collection
  | { readonly kind: 'symbol'; readonly name: string; readonly at: Place }
  | { readonly kind: 'value'; readonly value: Value; readonly at: Place };

export function symbolOf(form: Form | undefined): string | undefined {
  return form?.kind === 'symbol' ? form.name : undefined;
}

/** Returns the keyword as text, with its colon. */
export function keywordOf(form: Form | undefined): string | undefined {
  return form?.kind === 'value' && form.value instanceof Keyword ? form.value.toString() : undefined;
}

/** A sequence is a list or a vector. As in Clojure, a list is accepted wherever a vector is. */
export function isSequence(form: Form | undefined): form is Collection {
  return form?.kind === 'vector' || form?.kind === 'list';
}

export function pairsOf({ items }: Pick<Collection, 'items'>): [Form, Form][] {
  return items.flatMap((key, i): [Form, Form][] => (i % 2 === 0 ? [[key, items[i + 1]]] : []));
}

const BRACKETS = { list: ['(', ')'], vector: ['[', ']'], map: ['{', '}'], set: ['#{', '}'] } as const;

/** Prints a form without its comments and original spacing. */
export function print(form: Form): string {
  if (form.kind === 'symbol') return form.name;
  if (form.kind === 'value') return toEdn(form.value);
  const [open, close] = BRACKETS[form.kind];
  return open + form.items.map(print).join(' ') + close;
}

export function expected(what: string, found: Form, hint = ''): FactflowError {
  return faultAt(found.at, `expected ${what}, but found ${abbreviate(print(found), 40)}${hint}`);
}
