// The client's end of a `ReadStream`, which carries all of a connection's queries and subscriptions.
import type { ClientDuplexStream } from '@grpc/grpc-js';
import { cancelled, exhausted, FactflowError, MAX_TIMER_MS, timedOut } from '../../src/protocol/index.js';
import {
  FrameBatcher,
  fromRefusal,
  MAX_MESSAGE_BYTES,
  OpenCalls,
  type ReadStart,
  type RequestFrame,
  type RequestOf,
  type ResponseOf,
} from '../../src/protocol/wire/index.js';
import { fromStatus } from '../../src/protocol/wire/status.js';
import type { Messages } from './responses.js';

/** An open stream keeps the process alive, so a stream without reads is closed after this long. */
const IDLE_MS = 500;
/** How long a server has to confirm that a read or the stream has ended. */
const CONFIRMATION_MS = 2000;
/** Responses are acknowledged once this many responses, or this many bytes, have been consumed. */
const [ACKNOWLEDGE_RESPONSES, ACKNOWLEDGE_BYTES] = [64, 2 ** 17];
/** A larger request would make the server end the whole stream. The margin is for the frame's other fields. */
const MAX_REQUEST_BYTES = MAX_MESSAGE_BYTES - 2 ** 16;
const MAX_ID = 2 ** 32 - 1;

type Duplex = ClientDuplexStream<RequestOf<'ReadStream'>, ResponseOf<'ReadStream'>>;

export interface ReadOptions {
  /** In milliseconds since 1970. */
  readonly deadline?: number;
  /** Called if the read takes long, with the commit after which it has its place. */
  readonly onPlaced?: (tx: number) => void;
}

export class ReadStream {
  readonly #duplex: Duplex;
  readonly #outgoing: FrameBatcher<RequestFrame>;
  /** The reads that the server has not ended yet. */
  readonly #reads = new OpenCalls<Read<unknown>>();
  readonly #idle: NodeJS.Timeout;
  #authorization: string;
  #lastId = 0;
  #isOpen = true;

  /** `authorization` is the metadata that the call was made with, or empty. */
  constructor(duplex: Duplex, authorization: string) {
    this.#duplex = duplex;
    this.#authorization = authorization;
    this.#outgoing = new FrameBatcher((frames) => duplex.writable && duplex.write({ frames }));
    this.#idle = setTimeout(() => this.#reads.size === 0 && this.close(), IDLE_MS).unref();
    let failure = new FactflowError('UNAVAILABLE', 'the server ended the stream of reads');
    duplex.on('data', (message: ResponseOf<'ReadStream'>) => this.#receive(message));
    duplex.on('error', (error) => (failure = fromStatus(error)));
    // Messages that came before the status may still be buffered.
    duplex.on('status', () => {
      this.#isOpen = false;
      setImmediate(() => this.#endAll(failure));
    });
  }

  /** Whether the stream accepts new reads. */
  get isOpen(): boolean {
    return this.#isOpen;
  }

  start<T>(
    { method, request, seen, authorization }: Omit<ReadStart, 'timeout'>,
    decode: (response: Buffer) => T,
    { deadline = Infinity, onPlaced }: ReadOptions,
  ): Messages<T> {
    if (request.length > MAX_REQUEST_BYTES)
      throw exhausted(`the request is larger than the limit of ${MAX_MESSAGE_BYTES >> 20} MiB`);
    do this.#lastId = (this.#lastId % MAX_ID) + 1;
    while (this.#reads.get(this.#lastId));
    const id = this.#lastId;
    const left = Math.max(0, Math.ceil(deadline - Date.now()));
    const timeout = left <= MAX_TIMER_MS ? left : undefined;
    const read = new Read(decode, timeout, (frame) => this.#outgoing.add({ id, ...frame }));
    read.onPlaced = onPlaced;
    this.#reads.add(id, read);
    const renewal = authorization === this.#authorization ? '' : authorization;
    this.#authorization = authorization;
    this.#outgoing.add(
      { id, start: { method, request, seen, timeout, authorization: renewal } },
      request.length,
    );
    return read;
  }

  /** Cancels the open reads. The stream is reset only if the server does not end it. */
  close(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    for (const read of this.#reads) void read.cancel();
    this.#outgoing.flush();
    this.#duplex.end();
    const reset = setTimeout(() => this.#duplex.cancel(), CONFIRMATION_MS).unref();
    this.#duplex.on('status', () => clearTimeout(reset));
  }

  #receive({ frames }: ResponseOf<'ReadStream'>): void {
    for (const { id, response, end, placed } of frames) {
      if (placed !== undefined) this.#reads.get(id)?.onPlaced?.(Number(placed));
      if (response) this.#reads.get(id)?.push(response as Buffer);
      if (end) this.#end(id, end.refusal ? fromRefusal(end.refusal) : undefined);
    }
    if (this.#reads.size === 0) this.#idle.refresh();
  }

  #end(id: number, failure: FactflowError | undefined): void {
    this.#reads.get(id)?.end(failure);
    this.#reads.delete(id);
  }

  #endAll(failure: FactflowError): void {
    clearTimeout(this.#idle);
    for (const id of this.#reads.ids()) this.#end(id, failure);
  }
}

/** One read. Responses are acknowledged only as they are consumed, so a slow reader slows its own read and no other. */
class Read<T> implements Messages<T> {
  onPlaced: ReadOptions['onPlaced'];
  readonly #decode: (response: Buffer) => T;
  readonly #send: (frame: Omit<RequestFrame, 'id'>) => void;
  /** Times the read's deadline, or after a cancellation the wait for the server's confirmation. */
  #timer: NodeJS.Timeout | undefined;
  #responses: Buffer[] = [];
  #unacknowledged = { responses: 0, bytes: 0 };
  #failure: FactflowError | undefined;
  #hasEnded = false;
  #cancellation: Promise<void> | undefined;
  #wakeReader: (() => void) | undefined;
  #confirmCancellation: (() => void) | undefined;

  constructor(
    decode: (response: Buffer) => T,
    timeout: number | undefined,
    send: (frame: Omit<RequestFrame, 'id'>) => void,
  ) {
    this.#decode = decode;
    this.#send = send;
    if (timeout !== undefined) this.#timer = setTimeout(() => void this.cancel(timedOut()), timeout);
  }

  async next(): Promise<T | undefined> {
    for (;;) {
      const response = this.#responses.shift();
      if (response) return this.#consume(response);
      if (this.#failure) throw this.#failure;
      if (this.#hasEnded) return undefined;
      await new Promise<void>((resolve) => (this.#wakeReader = resolve));
    }
  }

  cancel(failure = cancelled()): Promise<void> {
    if (this.#hasEnded) return Promise.resolve();
    return (this.#cancellation ??= new Promise((resolve) => {
      [this.#responses, this.#failure, this.#confirmCancellation] = [[], failure, resolve];
      clearTimeout(this.#timer);
      this.#timer = setTimeout(resolve, CONFIRMATION_MS);
      this.#send({ cancel: true });
      this.#wakeReader?.();
    }));
  }

  /** Copies a response that must wait for its reader, since as a slice it would keep its whole message in memory. */
  push(response: Buffer): void {
    if (this.#cancellation) return;
    this.#responses.push(this.#wakeReader ? response : Buffer.from(response));
    this.#wakeReader?.();
    this.#wakeReader = undefined;
  }

  end(failure: FactflowError | undefined): void {
    this.#hasEnded = true;
    this.#failure ??= failure;
    clearTimeout(this.#timer);
    this.#wakeReader?.();
    this.#confirmCancellation?.();
  }

  #consume(response: Buffer): T {
    const owed = this.#unacknowledged;
    owed.responses++;
    owed.bytes += response.length;
    if (!this.#hasEnded && (owed.responses >= ACKNOWLEDGE_RESPONSES || owed.bytes >= ACKNOWLEDGE_BYTES)) {
      this.#send({ acknowledge: owed.responses });
      this.#unacknowledged = { responses: 0, bytes: 0 };
    }
    return this.#decode(response);
  }
}
