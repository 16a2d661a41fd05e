import { FactflowError } from '../../src/protocol/index.js';

/** The responses of one read. */
export interface Messages<T> {
  /** Resolves with the next response, or undefined after the last. Calls of `next` must not overlap. */
  next(): Promise<T | undefined>;
  /** Resolves once the server has confirmed the cancellation, or after a timeout. */
  cancel(): Promise<void>;
}

/** Maps each response to the message that it wraps, as a `QueryViewResponse` wraps a `QueryResponse`. */
export function unwrapped<Outer, T>(messages: Messages<Outer>, unwrap: (message: Outer) => T): Messages<T> {
  return {
    next: () => messages.next().then((message) => (message === undefined ? undefined : unwrap(message))),
    cancel: () => messages.cancel(),
  };
}

/** Returns the next response of a read, and throws if the read ends instead. */
export async function required<T>(messages: Messages<T>): Promise<T> {
  const message = await messages.next();
  if (message === undefined) throw new FactflowError('UNAVAILABLE', 'the server ended its answer too soon');
  return message;
}
