/**
 * An immutable part of a checkpoint, which any number of checkpoints may share. A block keeps its content in memory
 * until it is stored, and then reads it back on demand. So after a failed checkpoint, the next can still write it.
 */
export class Block<T = unknown> {
  #content: T | undefined;
  /** The stored content as it was last decoded, so that many reads in a row decode it once. */
  #decoded: WeakRef<T & object> | undefined;
  #read: () => Promise<Uint8Array> | Uint8Array;

  private constructor(content: T | undefined, read: () => Promise<Uint8Array> | Uint8Array) {
    this.#content = content;
    this.#read = read;
  }

  /** A block in memory. `encode` is not called until the block is written, which happens in the background. */
  static of<T>(content: T, encode: (content: T) => Uint8Array): Block<T> {
    return new Block(content, () => encode(content));
  }

  static stored(read: () => Promise<Uint8Array>): Block {
    return new Block<unknown>(undefined, read);
  }

  async bytes(): Promise<Uint8Array> {
    return this.#read();
  }

  async content(decode: (bytes: Uint8Array) => T & object): Promise<T> {
    const known = this.#content ?? this.#decoded?.deref();
    if (known) return known;
    const decoded = decode(await this.#read());
    this.#decoded = new WeakRef(decoded);
    return decoded;
  }

  /** The content if it is in memory, and otherwise its bytes. */
  async contentOrBytes(): Promise<T | Uint8Array> {
    return this.#content ?? this.#read();
  }

  /** Drops the content from memory. From now on, `read` fetches the block's bytes. */
  evict(read: () => Promise<Uint8Array>): void {
    this.#content = undefined;
    this.#read = read;
  }
}
