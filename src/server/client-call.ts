import type { Readable } from 'node:stream';
import type { FactflowError } from '../protocol/index.js';
import type { Methods } from '../protocol/wire/index.js';

/** The metadata of a call, as the client sent it. Nothing in it has been checked. */
export interface CallHeaders {
  readonly authorization: unknown;
  readonly database: unknown;
  /** The latest commit that the client says it has seen. */
  readonly seen: number | undefined;
}

/** The server's end of one call, whether it has a gRPC stream of its own or is a read on a `ReadStream`. */
export interface ClientCall {
  readonly method: keyof Methods;
  readonly headers: CallHeaders;
  /** The call's deadline, in milliseconds since 1970, or `Infinity`. */
  readonly deadline: number;
  /** Gives the only request, or the request stream. No body is read before this, so a refused call buffers nothing. */
  readonly receive: () => Promise<Uint8Array | Readable>;
  /** `onTaken` is called once the client has consumed the response, which then stops counting for flow control. */
  readonly write: (response: Buffer, onTaken?: () => void) => void;
  /** Tells the client that a long call has its place after a commit. */
  readonly placed: (tx: number) => void;
  readonly finish: (failure?: FactflowError) => void;
  readonly isCancelled: () => boolean;
  readonly onCancel: (listener: () => void) => void;
}
