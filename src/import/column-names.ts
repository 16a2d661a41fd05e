/** The key under which a record names its own entity. */
export const ENTITY_KEY = ':db/id';

/** `Unit Price (EUR)` gives `unit-price-eur`. Two spellings mean the same column if they give the same name. */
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
