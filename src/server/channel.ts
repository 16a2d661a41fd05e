// The messages between the gateway (the main thread, which talks to clients) and a tenant's thread (which runs
// databases). Requests and responses cross as serialized bytes, so the tenant's thread pays for decoding and encoding.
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
      readonly request?: Uint8Array;
      readonly confinement?: Confinement;
      /** The latest commit that the client has seen. */
      readonly seen?: number;
      /** For a subscription that is moved from a placeholder (see `placeholders.ts`), the cursor to resume from. */
      readonly after?: string;
    }
  | { readonly kind: 'request'; readonly bytes: Uint8Array }
  | { readonly kind: 'last request' }
  | { readonly kind: 'cancel' }
  /** Flow control: the client has consumed responses of this total weight. */
  | { readonly kind: 'credit'; readonly weight: number }
);

export type FromTenant = { readonly call: number } & (
  | {
      readonly kind: 'response';
      /** Concatenated, the parts are one response. A part that many calls share is copied between threads only once. */
      readonly parts: readonly Uint8Array[];
      /** Set if the message completes an update of a subscription. */
      readonly cursor?: string;
    }
  | { readonly kind: 'finish'; readonly refusal?: Refusal }
  /** Flow control: the thread has consumed requests of this total weight. */
  | { readonly kind: 'credit'; readonly weight: number }
);

/** What a tenant's thread posts: a batch of messages, a warning, or the name of a replica that lost its shared log. */
export type Posted =
  FromTenant[] | { readonly warning: string } | { readonly lost: string; readonly refusal: Refusal };

/** The flow-control window: the total weight of the messages that one call may have in flight in each direction. */
export const WINDOW = 2 ** 20;
/** A receiver sends a `credit` message, which reopens the window, once it has consumed this much weight. */
export const CREDIT = WINDOW / 4;

/** A message's weight, the unit of flow control: its bytes plus a fixed overhead. */
export function weightOf(...parts: readonly Uint8Array[]): number {
  return parts.reduce((weight, { length }) => weight + length, 512);
}

/** Copies a slice of a larger buffer, since `postMessage` would otherwise clone the whole buffer. */
export function compact(bytes: Uint8Array): Uint8Array {
  return bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
}

/** Batches the messages of one turn of the event loop into one `postMessage`. */
export class Outgoing<Message> {
  readonly #post: (messages: Message[]) => void;
  #messages: Message[] = [];

  constructor(post: (messages: Message[]) => void) {
    this.#post = post;
  }

  send(message: Message): void {
    if (this.#messages.push(message) === 1) process.nextTick(() => this.flush());
  }

  flush(): void {
    if (this.#messages.length > 0) this.#post(this.#messages.splice(0));
  }
}

const CANCELLATION_SLOTS = 2 ** 14;

/**
 * The ids of cancelled calls. They are in shared memory, since a thread that is evaluating a query reads no messages. A
 * later id may overwrite an earlier one's slot, and then the earlier call's evaluation is just not interrupted.
 */
export class Cancellations {
  /** A cancelled call's id is at index `id % CANCELLATION_SLOTS`. The last slot is 1 once the server is stopping. */
  readonly slots: Float64Array;

  constructor(slots: Float64Array = new Float64Array(new SharedArrayBuffer(8 * (CANCELLATION_SLOTS + 1)))) {
    this.slots = slots;
  }

  get isStopping(): boolean {
    return this.slots[CANCELLATION_SLOTS] === 1;
  }

  stop(): void {
    this.slots[CANCELLATION_SLOTS] = 1;
  }

  add(call: number): void {
    this.slots[call % CANCELLATION_SLOTS] = call;
  }

  has(call: number): boolean {
    return this.slots[call % CANCELLATION_SLOTS] === call;
  }
}
