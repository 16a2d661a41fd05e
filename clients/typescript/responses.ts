import { FactflowError } from '../../src/protocol/index.js';

/** The responses of one read. */
export interface Messages<T> {
  /** Undefined at the end. One call at a time. */
  next(): Promise<T | undefined>;
  /** Resolves once the server knows, or has had ample time to. */
  cancel(): Promise<void>;
}

/** The messages that stand inside some others. */
export function unwrapped<Outer, T>(messages: Messages<Outer>, unwrap: (message: Outer) => T): Messages<T> {
  return {
    next: () => messages.next().then((message) => (message === undefined ? undefined : unwrap(message))),
    cancel: () => messages.cancel(),
  };
}

/** The next response of a read whose answer is not complete yet. */
export async function required<T>(messages: Messages<T>): Promise<T> {
  const message = await messages.next();
  if (message === undefined) throw new FactflowError('UNAVAILABLE', 'the server ended its answer too soon');
  return message;
}
