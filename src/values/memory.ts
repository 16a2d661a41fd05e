import { type Limits, overLimit } from '../protocol/index.js';
import type { HeapBudget } from './heap-budget.js';

/** Memory that other threads can read. */
export interface SharedHeap {
  /** Allocates a shared buffer, which may be growable. */
  allocate(bytes: number): SharedArrayBuffer;
  /** Declares a buffer garbage. It stays readable for any thread that still has a reference to it. */
  free(buffer: SharedArrayBuffer): void;
}

/** An array smaller than this is not shared, since copying it to another thread is cheaper. */
const SHARED_BYTES = 2 ** 16;
/** Arrays double up to this length. Longer ones grow by an eighth, to limit the memory that is spare. */
const DOUBLING_LENGTH = 2 ** 16;

/**
 * A memory account, through which all the engine's typed arrays are allocated. Each structure has its own account,
 * whose bytes count towards its parent's. Closing an account subtracts all its bytes from the parent.
 */
export class Memory {
  readonly #heap: SharedHeap | undefined;
  readonly #parent: Memory | undefined;
  #shared: Set<SharedArrayBuffer> | undefined;
  readonly #budget: HeapBudget | undefined;
  #bytes = 0;
  /** The part of `#bytes` that is on the JavaScript heap. */
  #heapBytes = 0;
  #ceiling = Infinity;
  #limits: Limits | undefined;

  /** Only a root account, which has no parent, takes a `budget`. */
  constructor(heap?: SharedHeap, parent?: Memory, budget?: HeapBudget) {
    this.#heap = heap;
    this.#budget = budget;
    this.#parent = parent;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Opens a child account. */
  account(): Memory {
    return new Memory(this.#heap, this);
  }

  /** Until the next call, allocating fails if the account grows by over `evaluationBytes` or passes `databaseBytes`. */
  allow(limits: Limits | undefined): void {
    this.#limits = limits;
    this.#budget?.setEvaluating(limits !== undefined);
    this.#ceiling = limits ? Math.min(this.#bytes + limits.evaluationBytes, limits.databaseBytes) : Infinity;
  }

  /** Counts memory that lives on the JavaScript heap. Negative amounts give it back. */
  charge(bytes: number): void {
    this.#count(bytes, bytes);
  }

  allocate<T extends TypedArray>(type: TypedArrayType<T>, length: number): T {
    const bytes = length * type.BYTES_PER_ELEMENT;
    this.#count(bytes, 0);
    if (bytes < SHARED_BYTES || !this.#heap) return new type(length);
    const buffer = this.#heap.allocate(bytes);
    (this.#shared ??= new Set()).add(buffer);
    return new type(buffer, 0, length);
  }

  /** Takes over an array that another account has allocated and no longer uses. */
  adopt<T extends TypedArray>(array: T): T {
    this.#count(array.byteLength, 0);
    if (array.buffer instanceof SharedArrayBuffer && this.#heap)
      (this.#shared ??= new Set()).add(array.buffer);
    return array;
  }

  /** Allocates an array of `length` items, which starts with those of `array`. */
  copy<T extends TypedArray>(array: T, length: number): T {
    const copy = this.allocate(array.constructor as TypedArrayType<T>, length);
    copy.set(length < array.length ? array.subarray(0, length) : array);
    return copy;
  }

  free(array: TypedArray): void {
    this.#count(-array.byteLength, 0);
    if (array.byteLength < SHARED_BYTES) return;
    const buffer = array.buffer as SharedArrayBuffer;
    if (this.#shared?.delete(buffer)) this.#heap!.free(buffer);
  }

  /** Copies an array into a longer or shorter one. The old array is freed, but stays readable. */
  resize<T extends TypedArray>(array: T, length: number): T {
    const resized = this.copy(array, length);
    this.free(array);
    return resized;
  }

  /** Returns `array` if it has at least `length` items. Otherwise grows it, in place if possible, with spare room. */
  reserve<T extends TypedArray>(array: T, length: number): T {
    return length <= array.length ? array : this.#grow(array, withRoom(length));
  }

  close(): void {
    this.#count(-this.#bytes, -this.#heapBytes);
    for (const buffer of this.#shared ?? []) this.#heap!.free(buffer);
    this.#shared = undefined;
  }

  #count(bytes: number, heapBytes: number): void {
    if (bytes > 0 && this.#bytes + bytes > this.#ceiling) {
      const name = this.#ceiling === this.#limits!.databaseBytes ? 'databaseBytes' : 'evaluationBytes';
      throw overLimit('the query needs more memory than', this.#limits!, name, 'byte');
    }
    if (this.#parent) this.#parent.#count(bytes, heapBytes);
    else if (heapBytes !== 0) this.#budget?.charge(heapBytes);
    this.#bytes += bytes;
    this.#heapBytes += heapBytes;
  }

  #grow<T extends TypedArray>(array: T, length: number): T {
    const bytes = length * array.BYTES_PER_ELEMENT;
    const buffer = array.byteLength < SHARED_BYTES ? undefined : (array.buffer as SharedArrayBuffer);
    if (!buffer?.growable || bytes > buffer.maxByteLength) return this.resize(array, length);
    this.#count(bytes - array.byteLength, 0);
    buffer.grow(bytes);
    return new (array.constructor as TypedArrayType<T>)(buffer, 0, length);
  }
}

export type Copier = Pick<Memory, 'copy'>;

/** The capacity to allocate for an array that needs `length` items now, and may grow. */
export function withRoom(length: number): number {
  return length + Math.max(Math.min(length + 4, DOUBLING_LENGTH), length >>> 3);
}

export type TypedArray = Int32Array | Uint8Array | Float64Array;

interface TypedArrayType<T> {
  new (length: number): T;
  /** Always pass `length`: without it the array tracks its buffer's length, which slows every access. */
  new (buffer: SharedArrayBuffer, offset: number, length: number): T;
  readonly BYTES_PER_ELEMENT: number;
}
