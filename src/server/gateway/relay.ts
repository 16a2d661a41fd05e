import type { Readable } from 'node:stream';
import { type FactflowError, overLimit, toFactflowError } from '../../protocol/index.js';
import { fromRefusal } from '../../protocol/wire/index.js';
import { Alarm } from './alarm.js';
import { CREDIT, type FromTenant, type TenantMethod, weightOf, WINDOW } from '../channel.js';
import type { ClientCall } from '../client-call.js';
import { expired, type Grant } from '../auth/grant.js';
import type { TenantCall, TenantUse } from '../hosting/tenant.js';

/** The overhead that each queued call counts towards `queuedBytes`, in addition to its request's bytes. */
const CALL_WEIGHT = 4096;

/** A call that has passed authorisation, with its only request or its request stream. */
export interface AuthorisedCall {
  readonly call: ClientCall;
  readonly method: TenantMethod;
  readonly request: Uint8Array | Readable;
  readonly grant: Grant;
}

/**
 * Sends a call to a tenant's thread, and calls `use.done` when the thread has finished the call. With `after`, the call
 * is a subscription that resumes from that cursor.
 */
export function relay(authorised: AuthorisedCall, use: TenantUse, after?: string): void {
  if (authorised.call.isCancelled()) return use.done();
  try {
    new Relay(authorised, use, after);
  } catch (error) {
    use.done();
    authorised.call.finish(toFactflowError(error));
  }
}

/**
 * Carries one call between a client and a tenant's thread, with flow control by bytes in both directions. The
 * backpressure of grpc-js would not do: it counts 16 messages of any size, and its `drain` never comes after a
 * cancellation.
 */
class Relay implements TenantCall {
  readonly #authorised: AuthorisedCall;
  readonly #use: TenantUse;
  readonly #id: number;
  readonly #expiry = new Alarm(() => this.#expire());
  /** The weight that this call has added to `Tenant.queued`. */
  #queued = 0;
  /** The weight of the responses that the client has consumed since the last `credit` message to the thread. */
  #taken = 0;
  #hasResponded = false;
  /** The subscription's cursor, if the last response completed an update. Undefined in the middle of an update. */
  #cursor: string | undefined;
  /** The newly created database that this call will move to from its placeholder. */
  #successor: TenantUse | undefined;
  #isExpired = false;
  #isDetached = false;

  constructor(authorised: AuthorisedCall, use: TenantUse, after: string | undefined) {
    const [{ call, method, request, grant }, { tenant }] = [authorised, use];
    const parts = request instanceof Uint8Array ? ([request] as const) : undefined;
    const weight = CALL_WEIGHT + (parts?.[0].length ?? 0);
    if (tenant.queued > 0 && tenant.queued + weight > tenant.limits.queuedBytes)
      throw overLimit('the requests that wait would pass', tenant.limits, 'queuedBytes', 'byte');
    [this.#authorised, this.#use] = [authorised, use];
    const start = {
      kind: 'start',
      database: tenant.key,
      method,
      parts,
      confinement: grant.confinement,
      seen: call.headers.seen,
      after,
    } as const;
    this.#id = tenant.thread.begin(start, (message) => this.#receive(message));
    tenant.calls.add(this.#id, this);
    call.onCancel(() => this.abort());
    if (request instanceof Uint8Array) this.#queue(weight);
    else this.#forward(request);
    this.#expiry.set(grant.expires);
  }

  abort(failure?: FactflowError): void {
    if (this.#isDetached) return;
    this.#cancelOnThread();
    this.#finish(failure);
  }

  /** A partly answered query does not move. A subscription moves only once its current update is complete. */
  moveTo(successor: TenantUse): void {
    this.#successor = successor;
    if (this.#hasResponded && this.#cursor === undefined) return;
    this.#cancelOnThread();
    this.#detach();
    this.#successor = undefined;
    relay(this.#authorised, successor, this.#cursor);
  }

  #cancelOnThread(): void {
    this.#use.tenant.thread.send({ kind: 'cancel', call: this.#id });
  }

  #forward(requests: Readable): void {
    const { thread } = this.#use.tenant;
    requests.on('end', () => thread.send({ kind: 'last request', call: this.#id }));
    requests.on('data', (bytes: Uint8Array) => {
      if (this.#isExpired || this.#isDetached) return;
      thread.send({ kind: 'request', call: this.#id, parts: [bytes] });
      if (this.#queue(weightOf(bytes)) > WINDOW) requests.pause();
    });
    requests.resume();
  }

  #receive(message: FromTenant): void {
    const { call, request } = this.#authorised;
    if (message.kind === 'finish' || request instanceof Uint8Array) this.#queue(-this.#queued);
    if (message.kind === 'finish') {
      this.#finish(this.#isExpired ? expired() : message.refusal && fromRefusal(message.refusal));
      this.#use.done();
    } else if (message.kind === 'credit') {
      if (this.#queue(-message.weight) <= WINDOW) (request as Readable).resume();
    } else if (message.kind === 'placed') {
      if (!this.#isDetached) call.placed(message.tx);
    } else if (!this.#isDetached) {
      const weight = weightOf(...message.parts);
      call.write(Buffer.concat(message.parts), () => this.#credit(weight));
      [this.#hasResponded, this.#cursor] = [true, message.cursor];
      if (this.#successor) this.moveTo(this.#successor);
    }
  }

  #queue(weight: number): number {
    this.#use.tenant.queued += weight;
    return (this.#queued += weight);
  }

  #credit(weight: number): void {
    if ((this.#taken += weight) < CREDIT) return;
    this.#use.tenant.thread.send({ kind: 'credit', call: this.#id, weight: this.#taken });
    this.#taken = 0;
  }

  /** Handles the token's expiry. Accepted transactions are still answered, so the client learns their outcome. */
  #expire(): void {
    if (this.#authorised.request instanceof Uint8Array) return this.abort(expired());
    this.#isExpired = true;
    this.#use.tenant.thread.send({ kind: 'last request', call: this.#id });
  }

  #finish(failure?: FactflowError): void {
    if (this.#isDetached) return;
    this.#detach();
    this.#successor?.done();
    this.#authorised.call.finish(failure);
  }

  /** After this, the thread's messages about this call no longer reach the client. */
  #detach(): void {
    this.#isDetached = true;
    this.#expiry.clear();
    this.#use.tenant.calls.delete(this.#id);
  }
}
