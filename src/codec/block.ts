/**
 * An immutable part of a checkpoint, which any number of checkpoints may share. It holds its content until it has
 * been stored, and is read back on demand after that. So a checkpoint that fails loses nothing: the next one writes it.
 */
export class Block<T = unknown> {
  #content: T | undefined;
  #read: () => Promise<Uint8Array> | Uint8Array;

  private constructor(content: T | undefined, read: () => Promise<Uint8Array> | Uint8Array) {
    this.#content = content;
    this.#read = read;
  }

  /** It is encoded only when it is written, which is in the background. */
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

  /** Lets go of the content, which `read` now gives. */
  evict(read: () => Promise<Uint8Array>): void {
    this.#content = undefined;
    this.#read = read;
  }
}
