// The messages between a database's thread and a thread that hosts forks: calls of the forks' methods, and their answers.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { MessagePort, Worker } from 'node:worker_threads';
import { decodeInSlices, encodeInSlices } from '../../codec/index.js';
import { type ErrorCode, type ErrorDetails, FactflowError, toFactflowError } from '../../protocol/index.js';
import { heapIsFull } from '../../values/index.js';
import { heapGauge } from '../../workers/index.js';

/** The heap that decoded data take for each byte of their encoding. */
const HEAP_PER_BYTE = 4;
/** A smaller buffer may be part of Node's pool, which cannot be transferred. */
const TRANSFERRED_BYTES = 2 ** 16;

/** Calls a method of an object that may be on another thread. Each method takes at most one argument. */
export type Call<T> = <Name extends keyof T & string>(
  method: Name,
  ...request: T[Name] extends (...args: infer Args) => unknown ? Args : never
) => Promise<T[Name] extends (...args: never) => infer Result ? Awaited<Result> : never>;

export interface Request {
  readonly call: number;
  readonly object: number;
  /** A method, or `close`. With `cancellation`, it is instead the class of an object to create. */
  readonly method: string;
  /** Becomes 1 when the object is no longer wanted. It is in shared memory, since a busy thread reads no messages. */
  readonly cancellation?: Int32Array;
}

export interface Response {
  readonly call: number;
  /** The work that the object has done since its last response, and the memory that it holds. */
  readonly work: number;
  readonly bytes: number;
  readonly failure?: Failure;
}

export interface Failure extends ErrorDetails {
  readonly code: ErrorCode;
  readonly message: string;
}

export function toFailure(error: unknown): Failure {
  const { code, message, reason, line, column } = toFactflowError(error);
  return { code, message, reason, line, column };
}

export function fromFailure({ code, message, ...details }: Failure): FactflowError {
  return new FactflowError(code, message, details);
}

interface Posted<Header> {
  readonly header: Header;
  readonly bytes: Uint8Array;
  readonly arrays: unknown;
}

/**
 * One end of the channel. It keeps messages in order, and encodes and decodes them in slices, so that commits can run
 * in between. A message's property `arrays`, if it has one, is not encoded but cloned, which shares large arrays.
 */
export class Channel<Out, In> {
  readonly #port: MessagePort | Worker;
  #sending = Promise.resolve();

  /** `receive` is given a promise of the data, which is already settled. */
  constructor(port: MessagePort | Worker, receive: (header: In, data: Promise<unknown>) => void) {
    let receiving = Promise.resolve();
    this.#port = port;
    port.on('message', (posted: Posted<In>) => {
      receiving = receiving.then(async () => {
        const data = decode(posted);
        await data.catch(() => undefined);
        receive(posted.header, data);
      });
    });
  }

  /** Rejects if the data are too large to encode. */
  send(header: Out, data: unknown): Promise<void> {
    const sent = this.#sending.then(async () => {
      const { arrays } = (data ?? {}) as { arrays?: unknown };
      const bytes = await encodeInSlices(arrays ? { ...(data as object), arrays: undefined } : data, () =>
        nextTurn(),
      );
      const transferred = bytes.length >= TRANSFERRED_BYTES ? [bytes.buffer as ArrayBuffer] : [];
      this.#port.postMessage({ header, bytes, arrays } satisfies Posted<Out>, transferred);
    });
    this.#sending = sent.catch(() => undefined);
    return sent;
  }
}

async function decode({ bytes, arrays }: Posted<unknown>): Promise<unknown> {
  const data = await decodeInSlices(bytes, (slice) =>
    heapGauge.hasRoom(HEAP_PER_BYTE * slice) ? nextTurn() : Promise.reject(heapIsFull()),
  );
  return arrays ? Object.assign(data as object, { arrays }) : data;
}
