import type { SharedHeap } from '../values/index.js';
import { ADDRESS_LIMIT } from './machine.js';

/** A buffer this large gets memory pages of its own, so it can grow in place and they return to the OS with it. */
const PAGED_BYTES = 2 ** 19;
/** A growable buffer reserves address space, but no memory, for this many times its size. */
const RESERVATION = 8;

/**
 * Allocates the large arrays of all the databases on this thread.
 *
 * The garbage collector does not count the size of shared buffers, so dead ones would never trigger a collection. Each
 * freed buffer is therefore tied to an ordinary buffer of its size, as ballast that is counted but never touched.
 */
class Heap implements SharedHeap {
  /** All the bytes that have ever been freed. */
  freed = 0;
  readonly #ballast = new WeakMap<SharedArrayBuffer, Buffer>();

  allocate(bytes: number): SharedArrayBuffer {
    try {
      // Under a limit on address space, reservations could use up the addresses that V8 needs.
      if (bytes >= PAGED_BYTES && ADDRESS_LIMIT === Infinity)
        return new SharedArrayBuffer(bytes, { maxByteLength: bytes * RESERVATION });
    } catch {
      // Address space can run out before memory does, so fall back on a buffer that cannot grow.
    }
    return new SharedArrayBuffer(bytes);
  }

  free(buffer: SharedArrayBuffer): void {
    this.freed += buffer.byteLength;
    this.#ballast.set(buffer, Buffer.allocUnsafeSlow(Math.min(buffer.byteLength, 2 ** 30)));
  }
}

export const heap = new Heap();
