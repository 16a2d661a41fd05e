// Copying an array takes a fraction of the time that the first touch of its destination's pages does. The copy must be
// made between two commits, but the pages can be touched beforehand, a few at a time.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { SharedHeap } from '../../values/index.js';
import { heap } from '../../workers/index.js';

const [PAGE_BYTES, SLICE_BYTES] = [2 ** 12, 2 ** 20];
/** An array may grow by this share before it is copied, and still fit. */
const SLACK = 1 / 32;

/** Returns a heap that has touched buffers ready for arrays of about these sizes in bytes. */
export async function prefault(sizes: readonly number[]): Promise<SharedHeap> {
  const large = sizes.filter((bytes) => bytes >= SLICE_BYTES);
  const ready = large.map((bytes) => heap.allocate(Math.ceil(bytes * (1 + SLACK))));
  for (const buffer of ready) {
    const bytes = new Uint8Array(buffer, 0, buffer.byteLength);
    for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
      bytes[at] = 0;
      if (at % SLICE_BYTES === 0) await nextTurn();
    }
  }
  return {
    allocate(bytes) {
      const place = ready.findIndex(
        ({ byteLength }) => byteLength >= bytes && byteLength <= bytes * (1 + 2 * SLACK),
      );
      return place < 0 ? heap.allocate(bytes) : ready.splice(place, 1)[0];
    },
    free: (buffer) => heap.free(buffer),
  };
}
