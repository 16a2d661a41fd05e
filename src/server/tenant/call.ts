import type { Caller, Core } from '../../database/index.js';
import { cancelled, invalid, messageOf } from '../../protocol/index.js';
import { loadService, type RequestOf, type ResponseOf } from '../../protocol/wire/index.js';
import {
  type Signals,
  type Confinement,
  CREDIT,
  type FromTenant,
  type Outgoing,
  type TenantMethod,
  type ToTenant,
  weightOf,
  WINDOW,
} from '../channel.js';

export interface Link {
  readonly outgoing: Outgoing<FromTenant>;
  readonly signals: Signals;
}

export function encode<Method extends TenantMethod>(
  method: Method,
  response: Partial<ResponseOf<Method>>,
): Uint8Array {
  return loadService()[method].responseSerialize(response);
}

/** A tenant's end of one call. */
export class Call<Method extends TenantMethod = TenantMethod> {
  readonly confinement: Confinement | undefined;
  /** For a subscription that began on a placeholder, the cursor that it has reached. */
  readonly after: string | undefined;
  /** A handler sets this to be notified when the call is cancelled. */
  onCancel: (() => void) | undefined;
  cancelled = false;
  /** Whether the server stopped reading requests, because the call was cancelled or the database is closing. */
  isCutShort = false;
  readonly #id: number;
  readonly #method: Method;
  readonly #link: Link;
  /** The requests that have arrived and that the handler has not read yet. */
  #requests: Uint8Array[];
  #hasAll: boolean;
  #isPlaced = false;
  #unsent = 0;
  #wakeReader: (() => void) | undefined;
  #wakeSender: (() => void) | undefined;

  constructor({ call, method, parts, confinement, after }: ToTenant & { kind: 'start' }, link: Link) {
    this.confinement = confinement;
    this.after = after;
    this.#id = call;
    this.#method = method as Method;
    this.#link = link;
    this.#requests = parts ? [parts[0]] : [];
    this.#hasAll = parts !== undefined;
  }

  /** Throws once the client has gone or its deadline has passed, also in the middle of an evaluation. */
  readonly #interrupt = (): void => {
    if (this.#link.signals.isCancelled(this.#id)) throw cancelled();
  };

  /** What the database needs to know about the client. */
  callerOf(core: Core): Caller {
    const onPlaced = (): void => {
      if (this.#isPlaced) return;
      this.#isPlaced = true;
      this.#link.outgoing.send({ kind: 'placed', call: this.#id, tx: core.tx });
      // The thread may stay busy for long.
      this.#link.outgoing.flush();
    };
    return { interrupt: this.#interrupt, onPlaced };
  }

  receive(message: ToTenant): void {
    if (message.kind === 'request' && !this.#hasAll) this.#requests.push(message.parts[0]);
    if (message.kind === 'credit') this.#unsent -= message.weight;
    if (message.kind === 'last request') this.#hasAll = true;
    if (message.kind === 'cancel') this.cancel();
    this.#wakeReader?.();
    if (this.#unsent < WINDOW) this.#wakeSender?.();
  }

  /** Discards the unread requests, and ignores any that arrive later. */
  stopReading(): void {
    this.#requests = [];
    this.#hasAll = this.isCutShort = true;
    this.#wakeReader?.();
  }

  cancel(): void {
    this.cancelled = true;
    this.stopReading();
    this.#wakeSender?.();
    this.onCancel?.();
  }

  /** Returns the request of a call that has only one. */
  request(): RequestOf<Method> {
    return this.#decode(this.#requests.pop()!);
  }

  async *requests(): AsyncIterable<RequestOf<Method>> {
    for (let taken = 0; this.#requests.length > 0 || !this.#hasAll;) {
      const bytes = this.#requests.shift();
      if (!bytes) {
        await new Promise<void>((resolve) => (this.#wakeReader = resolve));
        continue;
      }
      yield this.#decode(bytes);
      if ((taken += weightOf(bytes)) < CREDIT) continue;
      this.#link.outgoing.send({ kind: 'credit', call: this.#id, weight: taken });
      taken = 0;
    }
  }

  /** Sends a response. Resolves when flow control allows another, or on cancellation. Sends must not overlap. */
  async send(parts: readonly Uint8Array[], cursor?: string): Promise<void> {
    if (this.cancelled) return;
    this.#link.outgoing.send({ kind: 'response', call: this.#id, parts, cursor });
    if ((this.#unsent += weightOf(...parts)) >= WINDOW)
      await new Promise<void>((resolve) => (this.#wakeSender = resolve));
  }

  respond(response: ResponseOf<Method>): Promise<void> {
    return this.send([encode(this.#method, response)]);
  }

  #decode(bytes: Uint8Array): RequestOf<Method> {
    try {
      return loadService()[this.#method].requestDeserialize(bytes as Buffer);
    } catch (error) {
      throw invalid(`deserializing the request failed: ${messageOf(error)}`);
    }
  }
}
