/**
 * An immutable part of a checkpoint, which any number of checkpoints may share. A block keeps its content in memory
 * until it is stored, and then reads it back on demand. So after a failed checkpoint, the next can still write it.
 */
export class Block<T = unknown> {
  #content: T | undefined;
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

  async content(decode: (bytes: Uint8Array) => T): Promise<T> {
    return this.#content ?? decode(await this.#read());
  }

  /** Drops the content from memory. From now on, `read` fetches the block's bytes. */
  evict(read: () => Promise<Uint8Array>): void {
    this.#content = undefined;
    this.#read = read;
  }
}
