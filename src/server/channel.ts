// What the gateway and a tenant's thread say to each other. Requests and responses pass as the bytes that they have on
// the wire, so that decoding and encoding them is the tenant's own work.
import type { OpenOptions } from '../database/index.js';
import type { Limits } from '../protocol/index.js';
import type { Methods, Refusal } from '../protocol/wire/index.js';
import type { NatsOptions } from '../storage/index.js';

/** For a token that is confined to views: each one's name, and its arguments as the token gives them. */
export type Confinement = readonly (readonly [view: string, args: readonly unknown[]])[];

/** The methods that a database answers. The gateway answers the others itself. */
export type TenantMethod = Exclude<
  keyof Methods,
  'ReadStream' | 'ListDatabases' | 'DatabaseExists' | 'DropDatabase'
>;

/** What a database of a cluster is opened with. */
export interface Replica {
  readonly nats: NatsOptions;
  /** The name of the cluster that the server has joined. */
  readonly cluster: string;
  readonly viewIdle: number;
}

/** Each names a call. Opening and closing a database are calls too. */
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
      /** Absent if the requests are a stream. */
      readonly request?: Uint8Array;
      readonly confinement?: Confinement;
      /** The latest commit that the client has seen. */
      readonly seen?: number;
      /** For a subscription that began on a placeholder, the cursor that it has reached. */
      readonly after?: string;
    }
  | { readonly kind: 'request'; readonly bytes: Uint8Array }
  | { readonly kind: 'last request' }
  | { readonly kind: 'cancel' }
  /** Responses of this weight have left for the client. */
  | { readonly kind: 'credit'; readonly weight: number }
);

export type FromTenant = { readonly call: number } & (
  | {
      readonly kind: 'response';
      /** The parts of one message. A part that many calls share crosses once. */
      readonly parts: readonly Uint8Array[];
      /** Set if the message completes an update of a subscription. */
      readonly cursor?: string;
    }
  | { readonly kind: 'finish'; readonly refusal?: Refusal }
  /** Requests of this weight have been taken. */
  | { readonly kind: 'credit'; readonly weight: number }
);

/** What a thread posts: the messages of one turn, a warning, or that a database can no longer follow its shared log. */
export type Posted =
  FromTenant[] | { readonly warning: string } | { readonly lost: string; readonly refusal: Refusal };

/** In each direction, a call may have messages of this weight on their way. */
export const WINDOW = 2 ** 20;
/** Credit is given back in amounts of at least this. */
export const CREDIT = WINDOW / 4;

/** The bytes of a message, and what it costs beyond them. */
export function weightOf(...parts: readonly Uint8Array[]): number {
  return parts.reduce((weight, { length }) => weight + length, 512);
}

/** A view would cross between threads with all of the buffer that it is cut from. */
export function compact(bytes: Uint8Array): Uint8Array {
  return bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
}

/** Posts all the messages of one turn together. */
export class Outgoing<Message> {
  readonly #post: (messages: Message[]) => void;
  #messages: Message[] = [];

  constructor(post: (messages: Message[]) => void) {
    this.#post = post;
  }

  send(message: Message): void {
    if (this.#messages.push(message) === 1) process.nextTick(() => this.#post(this.#messages.splice(0)));
  }
}

const CANCELLATION_SLOTS = 2 ** 14;

/**
 * The calls that have been cancelled, in memory that both threads see, since a busy thread reads no message. A later
 * call may take an earlier one's slot, which only lets that work go on.
 */
export class Cancellations {
  /** One for each of the latest calls, and a last one that is 1 once the server is stopping. */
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
