import type { ClientReadableStream } from '@grpc/grpc-js';
import type { FactflowError } from '../../src/protocol/index.js';
import { fromStatus } from '../../src/protocol/wire/index.js';

/** Reads a response stream only as fast as it is asked to, so that a slow reader slows the server. */
export class Responses<T> {
  readonly #stream: ClientReadableStream<T>;
  #ended = false;
  #failure: FactflowError | undefined;
  #wake: (() => void) | undefined;

  constructor(stream: ClientReadableStream<T>) {
    this.#stream = stream;
    stream.on('readable', () => this.#wake?.());
    stream.on('error', (error) => (this.#failure = fromStatus(error)));
    stream.on('status', () => {
      this.#ended = true;
      this.#wake?.();
    });
  }

  /** Undefined at the end. One call at a time. */
  async next(): Promise<T | undefined> {
    for (;;) {
      const message = this.#stream.read() as T | null;
      if (message !== null) return message;
      if (this.#failure) throw this.#failure;
      if (this.#ended) return undefined;
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  cancel(): void {
    if (!this.#ended) this.#stream.cancel();
  }
}
