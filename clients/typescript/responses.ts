import type { ClientReadableStream } from '@grpc/grpc-js';
import type { FactflowError } from '../../src/protocol/index.js';
import { fromStatus } from '../../src/protocol/wire/status.js';

/** The messages of one call. */
export interface Messages<T> {
  /** Undefined at the end. One call at a time. */
  next(): Promise<T | undefined>;
  cancel(): void;
}

/** The messages that stand inside some others. */
export function unwrapped<Outer, T>(messages: Messages<Outer>, unwrap: (message: Outer) => T): Messages<T> {
  return {
    next: () => messages.next().then((message) => (message === undefined ? undefined : unwrap(message))),
    cancel: () => messages.cancel(),
  };
}

/** Reads a response stream only as fast as it is asked to, so that a slow reader slows the server. */
export class Responses<T> implements Messages<T> {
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
