import type { SharedHeap } from '../values/index.js';
import { ADDRESS_LIMIT } from './machine.js';

/** A buffer of this size has pages of its own. They go back to the system with it, and it can grow in place. */
const PAGED_BYTES = 2 ** 19;
/** Such a buffer reserves addresses, but no memory, for so many times its size. */
const RESERVATION = 8;

/**
 * The large arrays of all the databases on this thread.
 *
 * The garbage collector does not know how large a shared buffer is, so nothing would make it look for dead ones. A freed
 * buffer therefore gets an ordinary one of its size as ballast, which is counted but never touched, and goes with it.
 */
class Heap implements SharedHeap {
  /** All the bytes that have ever been freed. */
  freed = 0;
  readonly #ballast = new WeakMap<SharedArrayBuffer, Buffer>();

  allocate(bytes: number): SharedArrayBuffer {
    try {
      // Under a limit on addresses, reservations would take those that V8 cannot do without.
      if (bytes >= PAGED_BYTES && ADDRESS_LIMIT === Infinity)
        return new SharedArrayBuffer(bytes, { maxByteLength: bytes * RESERVATION });
    } catch {
      // Addresses can run out before memory does.
    }
    return new SharedArrayBuffer(bytes);
  }

  free(buffer: SharedArrayBuffer): void {
    this.freed += buffer.byteLength;
    this.#ballast.set(buffer, Buffer.allocUnsafeSlow(Math.min(buffer.byteLength, 2 ** 30)));
  }
}

export const heap = new Heap();
