import { CHUNK_BYTES } from './service.js';

/** Splits a list into runs of up to `CHUNK_BYTES`, or of one larger item. An empty list gives no runs. */
export function* chunksOf<T>(
  items: readonly T[],
  bytesOf: (item: T) => number,
): Generator<{ run: T[]; bytes: number }> {
  for (let start = 0, end = 0; start < items.length; start = end) {
    let bytes = bytesOf(items[end++]);
    for (let next; end < items.length && bytes + (next = bytesOf(items[end])) <= CHUNK_BYTES; end++)
      bytes += next;
    yield { run: items.slice(start, end), bytes };
  }
}
