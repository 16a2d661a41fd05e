import type { Writable } from 'node:stream';
import { type Sized, toStatus } from '../protocol/wire/index.js';

/** How much may be written to a stream and not yet sent. */
const WINDOW_BYTES = 2 ** 20;
/** What a waiting message costs beyond its contents. */
const MESSAGE_BYTES = 512;

/** The server's side of a call that streams its responses. */
export type Call = Writable & { readonly cancelled: boolean };

/**
 * The sending side of a response stream, with flow control by bytes. gRPC's own signal counts 16 messages of
 * any size, and its `drain` never comes after a cancellation.
 */
export class Outflow<T> {
  readonly #call: Call;
  #unsent = 0;
  #wake: (() => void) | undefined;

  constructor(call: Call) {
    this.#call = call;
    call.on('cancelled', () => this.#wake?.());
  }

  get cancelled(): boolean {
    return this.#call.cancelled;
  }

  /** Resolves when there is room for more, or the call is cancelled. One call at a time. */
  async send(messages: Iterable<Sized<T>>): Promise<void> {
    for (const { message, bytes } of messages) {
      if (this.cancelled) return;
      this.#unsent += bytes + MESSAGE_BYTES;
      this.#call.write(message, () => {
        if ((this.#unsent -= bytes + MESSAGE_BYTES) < WINDOW_BYTES) this.#wake?.();
      });
      if (this.#unsent >= WINDOW_BYTES) await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  /** Ends the stream when a handler has finished, with its failure if it has one. */
  endAfter(handler: Promise<void>): void {
    handler.then(
      () => this.#call.end(),
      (error: unknown) => this.#call.emit('error', toStatus(error)),
    );
  }
}
