import { type Limits, overLimit } from '../protocol/index.js';

/**
 * The one place where the engine's typed arrays are allocated. Each structure has an account of its own,
 * whose bytes count towards its parent's, and closing an account gives all of them back.
 */
export class Memory {
  readonly #parent: Memory | undefined;
  #bytes = 0;
  #ceiling = Infinity;
  #limits: Limits | undefined;

  constructor(parent?: Memory) {
    this.#parent = parent;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Until the next call, an allocation fails if it takes the account too far above what it has now, or too high. */
  allow(limits: Limits | undefined): void {
    this.#limits = limits;
    this.#ceiling = limits ? Math.min(this.#bytes + limits.evaluationBytes, limits.databaseBytes) : Infinity;
  }

  /** Counts memory that lives on the JavaScript heap. Negative amounts give it back. */
  charge(bytes: number): void {
    if (bytes > 0 && this.#bytes + bytes > this.#ceiling) {
      const name = this.#ceiling === this.#limits!.databaseBytes ? 'databaseBytes' : 'evaluationBytes';
      throw overLimit('the query needs more memory than', this.#limits!, name, 'byte');
    }
    this.#parent?.charge(bytes);
    this.#bytes += bytes;
  }

  allocate<T extends TypedArray>(type: TypedArrayType<T>, length: number): T {
    this.charge(length * type.BYTES_PER_ELEMENT);
    return new type(length);
  }

  free(array: TypedArray): void {
    this.charge(-array.byteLength);
  }

  /** A longer or shorter array with the same start. The old one stays readable for those who hold it. */
  resize<T extends TypedArray>(array: T, length: number): T {
    const resized = this.allocate(array.constructor as TypedArrayType<T>, length);
    resized.set(length < array.length ? array.subarray(0, length) : array);
    this.free(array);
    return resized;
  }

  /** The array itself if it has this length, and otherwise a copy with room to grow. */
  reserve<T extends TypedArray>(array: T, length: number): T {
    return length <= array.length ? array : this.resize(array, Math.ceil(length * 1.5) + 4);
  }

  close(): void {
    this.charge(-this.#bytes);
  }
}

type TypedArray = Int32Array | Uint8Array | Float64Array;

interface TypedArrayType<T> {
  new (length: number): T;
  readonly BYTES_PER_ELEMENT: number;
}
