import type { Row } from './rows.js';

/** The key of a JSON or EDN record that holds the record's entity id. */
export const ENTITY_KEY = ':db/id';

/** Normalises a header: `Unit Price (EUR)` gives `unit-price-eur`. Columns are matched by this name. */
export function toName(header: string): string {
  return header
    .normalize('NFC')
    .toLowerCase()
    .replace(/\p{Cf}/gu, '')
    .replace(/[^\p{L}\p{M}\p{N}_.?]+/gu, '-')
    .replace(/^[-.]+|[-.]+$/g, '');
}

export function isSameColumn(a: string, b: string): boolean {
  return toName(a) === toName(b);
}

/** Returns a function that picks a row's non-empty cells in `column`, other than the cells of its parts. */
export function cellPicker(column: string): (row: Row) => unknown[] {
  const cache = new Map<string, boolean>();
  const matches = (name: string): boolean =>
    cache.get(name) ?? cache.set(name, isSameColumn(name, column)).get(name)!;
  return ({ names, values, owners }) =>
    values.filter((cell, i) => matches(names[i]) && !owners?.[i] && cell !== null);
}
