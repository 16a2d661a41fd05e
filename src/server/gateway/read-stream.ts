// The server's end of a `ReadStream`. Each read on it becomes a call of its own, which the gateway authorises, counts
// and relays like any other.
import type { Readable } from 'node:stream';
import protobuf from 'protobufjs/minimal.js';
import {
  cancelled,
  describe,
  type FactflowError,
  invalid,
  messageOf,
  plural,
  timedOut,
  toFactflowError,
} from '../../protocol/index.js';
import {
  FrameBatcher,
  loadService,
  MAX_FRAMES_PER_MESSAGE,
  OpenCalls,
  READ_METHODS,
  type ReadMethod,
  type ReadStart,
  type RequestFrame,
  type ResponseFrame,
  toRefusal,
} from '../../protocol/wire/index.js';
import { Alarm } from './alarm.js';
import { weightOf } from '../channel.js';
import type { CallHeaders, ClientCall } from '../client-call.js';
import { expired, type Grant } from '../auth/grant.js';

/** The stream pauses while its backlog weighs more than this: unsent responses, and reads whose database is loading. */
const MAX_BACKLOG = 2 ** 24;

/** How long a stream stays open after its last token expires, so that the client can present a new token. */
const RENEWAL_MS = 1000;

/** Starts a read, and never rejects. Resolves with the grant of the read's token, or undefined if it was refused. */
export type StartRead = (read: ClientCall) => Promise<Grant | undefined>;

/** `onWritten` is called once the frame has been written to the socket. */
type OutgoingFrame = ResponseFrame & { readonly onWritten?: () => void };

export class ReadStream {
  readonly #call: ClientCall;
  readonly #requests: Readable;
  readonly #startRead: StartRead;
  readonly #reads = new OpenCalls<Read>();
  readonly #outgoing = new FrameBatcher<OutgoingFrame>((frames) => this.#write(frames));
  /** Ends the stream once all its tokens have expired, so that an expired token cannot go on sending. */
  readonly #expiry = new Alarm(() => this.end(expired()));
  #headers: CallHeaders;
  #expires = -Infinity;
  #backlog = 0;
  #isHalfClosed = false;
  #isEnded = false;

  constructor(call: ClientCall, requests: Readable, grant: Grant, startRead: StartRead) {
    [this.#call, this.#requests, this.#startRead, this.#headers] = [call, requests, startRead, call.headers];
    this.#extend(grant);
    call.onCancel(() => this.end(cancelled()));
    requests.on('data', (message: Buffer) => this.#receive(message));
    requests.on('end', () => this.#halfClose()).resume();
  }

  /** Cancels the open reads, and then ends the stream. */
  end(failure?: FactflowError): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    this.#expiry.clear();
    for (const read of this.#reads) read.cancel(failure ?? cancelled());
    this.#outgoing.flush();
    this.#call.finish(failure);
  }

  #receive(message: Buffer): void {
    if (this.#isEnded) return;
    try {
      for (const { id, start, acknowledge, cancel } of decodeFrames(message)) {
        if (start) this.#start(id, start);
        else if (cancel) this.#reads.get(id)?.cancel(cancelled());
        else if (acknowledge) this.#reads.get(id)?.acknowledge(acknowledge);
      }
    } catch (error) {
      this.end(toFactflowError(error));
    }
  }

  #start(id: number, start: ReadStart): void {
    if (this.#reads.get(id)) throw invalid(`the id ${id} is that of a read that has not ended`);
    if (start.authorization) this.#headers = { ...this.#headers, authorization: start.authorization };
    if (!READ_METHODS.includes(start.method as ReadMethod)) {
      const message = `${describe(start.method)} is not a read: use one of ${READ_METHODS.join(', ')}`;
      return this.#end(id, invalid(message));
    }
    const read = new Read(start, this.#headers, {
      respond: (response, onWritten) => this.#outgoing.add({ id, response, onWritten }, response.length),
      placed: (tx) => this.#outgoing.add({ id, placed: String(tx) }),
      end: (failure) => this.#end(id, failure),
    });
    this.#reads.add(id, read);
    const weight = weightOf(start.request);
    this.#addBacklog(weight);
    void this.#startRead(read).then((grant) => {
      this.#addBacklog(-weight);
      if (grant) this.#extend(grant);
    });
  }

  #end(id: number, failure: FactflowError | undefined): void {
    this.#reads.delete(id);
    const refusal = failure ? toRefusal(failure) : null;
    this.#outgoing.add({ id, end: { refusal } }, refusal?.message.length);
    if (this.#isHalfClosed && this.#reads.size === 0) this.end();
  }

  #halfClose(): void {
    this.#isHalfClosed = true;
    for (const read of this.#reads) read.acknowledge(Infinity);
    if (this.#reads.size === 0) this.end();
  }

  #extend({ expires }: Grant): void {
    if (expires > this.#expires && !this.#isEnded) this.#expiry.set((this.#expires = expires) + RENEWAL_MS);
  }

  #write(frames: OutgoingFrame[]): void {
    if (this.#call.isCancelled()) return;
    const message = loadService().ReadStream.responseSerialize({ frames });
    this.#addBacklog(weightOf(message));
    this.#call.write(message, () => {
      this.#addBacklog(-weightOf(message));
      for (const { onWritten } of frames) onWritten?.();
    });
  }

  #addBacklog(weight: number): void {
    if ((this.#backlog += weight) > MAX_BACKLOG) this.#requests.pause();
    else if (weight < 0) this.#requests.resume();
  }
}

interface ReadOutput {
  readonly respond: (response: Buffer, onWritten: () => void) => void;
  readonly placed: (tx: number) => void;
  readonly end: (failure: FactflowError | undefined) => void;
}

/**
 * One read. A response counts as taken once it is both written and acknowledged, so a client that acknowledges without
 * receiving cannot make responses pile up here.
 */
class Read implements ClientCall {
  readonly method: ReadMethod;
  readonly headers: CallHeaders;
  readonly deadline: number;
  readonly #request: Uint8Array;
  readonly #output: ReadOutput;
  readonly #timeout = new Alarm(() => this.cancel(timedOut()));
  readonly #cancelListeners: (() => void)[] = [];
  /** The `onTaken` callback of each response that has not been taken, oldest first. */
  readonly #untaken: ((() => void) | undefined)[] = [];
  /** How many of `#untaken` have been written, and how many acknowledged. */
  #written = 0;
  #acknowledged = 0;
  #state: 'open' | 'finished' | 'cancelled' = 'open';

  constructor(
    { method, request, timeout, seen }: ReadStart,
    { authorization, database }: CallHeaders,
    output: ReadOutput,
  ) {
    this.method = method as ReadMethod;
    this.headers = { authorization, database, seen: Number(seen) || undefined };
    this.deadline = Date.now() + (timeout ?? Infinity);
    this.#request = request;
    this.#output = output;
    this.#timeout.set(this.deadline);
  }

  readonly receive = (): Promise<Uint8Array> => Promise.resolve(this.#request);
  readonly isCancelled = (): boolean => this.#state === 'cancelled';
  readonly onCancel = (listener: () => void): void => void this.#cancelListeners.push(listener);
  readonly placed = (tx: number): void => void (this.#state === 'open' && this.#output.placed(tx));
  readonly finish = (failure?: FactflowError): void => this.#close('finished', failure);

  readonly write = (response: Buffer, onTaken?: () => void): void => {
    if (this.#state !== 'open') return;
    this.#untaken.push(onTaken);
    this.#output.respond(response, () => {
      this.#written++;
      this.#release();
    });
  };

  acknowledge(count: number): void {
    this.#acknowledged += count;
    this.#release();
  }

  cancel(failure: FactflowError): void {
    if (this.#state !== 'open') return;
    this.#close('cancelled', failure);
    for (const listener of this.#cancelListeners) listener();
  }

  #close(state: 'finished' | 'cancelled', failure: FactflowError | undefined): void {
    if (this.#state !== 'open') return;
    this.#state = state;
    this.#timeout.clear();
    this.#output.end(failure);
  }

  #release(): void {
    const count = Math.min(this.#written, this.#acknowledged);
    this.#written -= count;
    this.#acknowledged -= count;
    for (const onTaken of this.#untaken.splice(0, count)) onTaken?.();
  }
}

/** The frames are counted before they are decoded, since 64 MiB of empty frames would fill the gateway's heap. */
function decodeFrames(message: Buffer): RequestFrame[] {
  try {
    const reader = protobuf.Reader.create(message);
    for (let count = 0; reader.pos < reader.len; reader.skipType(reader.uint32() & 7))
      if (++count > MAX_FRAMES_PER_MESSAGE)
        throw new Error(`it has more than the limit of ${plural(MAX_FRAMES_PER_MESSAGE, 'frame')}`);
    return loadService().ReadStream.requestDeserialize(message).frames;
  } catch (error) {
    throw invalid(`deserializing the request failed: ${messageOf(error)}`);
  }
}
