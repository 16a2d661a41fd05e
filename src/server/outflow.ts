import type { Writable } from 'node:stream';
import { type Sized, toStatus } from '../protocol/wire/index.js';

/** How much may be written to a stream and not yet sent. */
const WINDOW_BYTES = 2 ** 20;
/** What a waiting message costs beyond its contents. */
const MESSAGE_BYTES = 512;

/** The server's side of a call that streams its responses. */
export type Call = Writable & { readonly cancelled: boolean };

export interface Sender<T> {
  /** Resolves when there is room for more, or the call is cancelled. One call at a time. */
  send(messages: Iterable<Sized<T>>): Promise<void>;
  onCancel(listener: () => void): void;
}

/**
 * The sending side of a response stream, with flow control by bytes. gRPC's own signal counts 16 messages of
 * any size, and its `drain` never comes after a cancellation.
 */
export class Outflow<T> implements Sender<T> {
  readonly #call: Call;
  #unsent = 0;
  #wake: (() => void) | undefined;

  constructor(call: Call) {
    this.#call = call;
    call.on('cancelled', () => this.#wake?.());
  }

  onCancel(listener: () => void): void {
    this.#call.on('cancelled', listener);
  }

  /** Sends messages of another type, each inside one of its own. */
  wrapping<Inner>(wrap: (message: Inner) => T): Sender<Inner> {
    function* wrapAll(messages: Iterable<Sized<Inner>>): Iterable<Sized<T>> {
      for (const { message, bytes } of messages) yield { message: wrap(message), bytes };
    }
    return {
      send: (messages) => this.send(wrapAll(messages)),
      onCancel: (listener) => this.onCancel(listener),
    };
  }

  async send(messages: Iterable<Sized<T>>): Promise<void> {
    for (const { message, bytes } of messages) {
      if (this.#call.cancelled) return;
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
