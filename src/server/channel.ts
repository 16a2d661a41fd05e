// The messages between the gateway (the main thread, which talks to clients) and a tenant's thread (which runs
// databases). Requests and responses cross as serialized bytes, so the tenant's thread pays for decoding and encoding.
import type { MessagePort } from 'node:worker_threads';
import type { OpenOptions } from '../database/index.js';
import type { Limits } from '../protocol/index.js';
import type { Methods, Refusal } from '../protocol/wire/index.js';
import type { NatsOptions } from '../storage/index.js';

/** The only views that a confined token may read: each view's name, with the arguments that the token gives for it. */
export type Confinement = readonly (readonly [view: string, args: readonly unknown[]])[];

/** The methods that a database answers. The gateway answers the others itself. */
export type TenantMethod = Exclude<
  keyof Methods,
  'ReadStream' | 'ListDatabases' | 'DatabaseExists' | 'DropDatabase'
>;

/** The options for opening a database as a replica of a cluster's shared log. */
export interface Replica {
  readonly nats: NatsOptions;
  /** The name of the cluster that the server has joined. */
  readonly cluster: string;
  readonly viewIdle: number;
}

/** A message to a tenant's thread. `call` is the id of its call. Opening and closing a database count as calls. */
export type ToTenant = { readonly call: number } & (
  | {
      readonly kind: 'open';
      readonly database: string;
      readonly options: OpenOptions;
      readonly replica?: Replica;
    }
  | {
      readonly kind: 'open placeholder';
      readonly database: string;
      readonly name: string;
      readonly limits: Limits;
    }
  | { readonly kind: 'close'; readonly database: string }
  | {
      readonly kind: 'start';
      readonly database: string;
      readonly method: TenantMethod;
      /** The call's only request. Absent if the client streams its requests. */
      readonly parts?: readonly [Uint8Array];
      readonly confinement?: Confinement;
      /** The latest commit that the client has seen. */
      readonly seen?: number;
      /** For a subscription that is moved from a placeholder (see `placeholders.ts`), the cursor to resume from. */
      readonly after?: string;
    }
  | { readonly kind: 'request'; readonly parts: readonly [Uint8Array] }
  | { readonly kind: 'last request' }
  | { readonly kind: 'cancel' }
  /** Flow control: the client has consumed responses of this total weight. */
  | { readonly kind: 'credit'; readonly weight: number }
);

/** Whether a client waits for the thread to handle a message. The end of an idle stream of requests can wait. */
export function isAwaited({ kind }: ToTenant): boolean {
  return kind !== 'last request';
}

export type FromTenant = { readonly call: number } & (
  | {
      readonly kind: 'response';
      /** Concatenated, the parts are one response. A part that many calls share is copied between threads only once. */
      readonly parts: readonly Uint8Array[];
      /** Set if the message completes an update of a subscription. */
      readonly cursor?: string;
    }
  /** A long call has its place after this commit. */
  | { readonly kind: 'placed'; readonly tx: number }
  | { readonly kind: 'finish'; readonly refusal?: Refusal }
  /** Flow control: the thread has consumed requests of this total weight. */
  | { readonly kind: 'credit'; readonly weight: number }
);

/** What a tenant's thread posts: a batch of messages, a warning, or the name of a replica that lost its shared log. */
export type Posted =
  Batch<FromTenant> | { readonly warning: string } | { readonly lost: string; readonly refusal: Refusal };

/** The flow-control window: the total weight of the messages that one call may have in flight in each direction. */
export const WINDOW = 2 ** 20;
/** A receiver sends a `credit` message, which reopens the window, once it has consumed this much weight. */
export const CREDIT = WINDOW / 4;

/** A message's weight, the unit of flow control: its bytes plus a fixed overhead. */
export function weightOf(...parts: readonly Uint8Array[]): number {
  return parts.reduce((weight, { length }) => weight + length, 512);
}

/** A message that carries a request or a response. Concatenated, the parts are its bytes. */
interface Carrier {
  parts?: readonly Uint8Array[];
}

/** Batches the messages of one turn of the event loop into one `postMessage`. */
export class Outgoing<Message extends { readonly call: number } & Carrier> {
  readonly #port: Pick<MessagePort, 'postMessage'>;
  #messages: Message[] = [];

  constructor(port: Pick<MessagePort, 'postMessage'>) {
    this.#port = port;
  }

  /** The message must not be used afterwards. */
  send(message: Message): void {
    if (this.#messages.push(message) === 1) process.nextTick(() => this.flush());
  }

  /** Copies all parts into one buffer, since each buffer that crosses to another thread costs several microseconds. */
  flush(): void {
    const messages = this.#messages;
    if (messages.length === 0) return;
    this.#messages = [];
    const offsets = new Map<Uint8Array, number>();
    let length = 0;
    for (const { parts = [] } of messages)
      for (const part of parts) {
        if (offsets.has(part)) continue;
        offsets.set(part, length);
        length += part.length;
      }
    const bytes = new Uint8Array(length);
    for (const [part, offset] of offsets) bytes.set(part, offset);
    const ranges: number[] = [];
    for (const message of messages) {
      ranges.push(message.parts?.length ?? 0);
      for (const part of message.parts ?? []) ranges.push(offsets.get(part)!, part.length);
      if (message.parts) message.parts = undefined;
    }
    this.#port.postMessage({ messages, ranges, buffer: bytes.buffer } satisfies Batch<Message>, [
      bytes.buffer,
    ]);
  }
}

/** Messages without their parts. For each, `ranges` has the number of parts, and then each part's offset and length. */
export interface Batch<Message> {
  readonly messages: Message[];
  readonly ranges: readonly number[];
  readonly buffer: ArrayBuffer;
}

export function unpack<Message extends { readonly call: number } & Carrier>({
  messages,
  ranges,
  buffer,
}: Batch<Message>): Message[] {
  let at = 0;
  for (const message of messages) {
    const parts: Buffer[] = [];
    for (let count = ranges[at++]; count > 0; count--)
      parts.push(Buffer.from(buffer, ranges[at++], ranges[at++]));
    if (parts.length > 0) message.parts = parts;
  }
  return messages;
}

const CANCELLATION_SLOTS = 2 ** 14;
const [STOPPING, POSTED] = [CANCELLATION_SLOTS, CANCELLATION_SLOTS + 1];

/**
 * What a thread must learn even while it evaluates a query, and so reads no messages. It is in shared memory.
 *
 * A later id of a cancelled call may overwrite an earlier one's slot, and then the earlier call's evaluation is just not
 * interrupted.
 */
export class Signals {
  /** A cancelled call's id is at index `id % CANCELLATION_SLOTS`. `STOPPING` and `POSTED` come after those. */
  readonly slots: Float64Array;

  constructor(slots: Float64Array = new Float64Array(new SharedArrayBuffer(8 * (POSTED + 1)))) {
    this.slots = slots;
  }

  get isStopping(): boolean {
    return this.slots[STOPPING] === 1;
  }

  stop(): void {
    this.slots[STOPPING] = 1;
  }

  /** How many messages have been sent to the thread, counting only those for which `isAwaited` holds. */
  get posted(): number {
    return this.slots[POSTED];
  }

  countPosted(): void {
    this.slots[POSTED]++;
  }

  cancel(call: number): void {
    this.slots[call % CANCELLATION_SLOTS] = call;
  }

  isCancelled(call: number): boolean {
    return this.slots[call % CANCELLATION_SLOTS] === call;
  }
}
