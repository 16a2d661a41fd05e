import type { Readable } from 'node:stream';
import { type FactflowError, overLimit, toFactflowError } from '../../protocol/index.js';
import { fromRefusal } from '../../protocol/wire/index.js';
import { Alarm } from './alarm.js';
import { compact, CREDIT, type FromTenant, type TenantMethod, weightOf, WINDOW } from '../channel.js';
import type { ClientCall } from '../client-call.js';
import { expired, type Grant } from '../auth/grant.js';
import type { TenantCall, TenantUse } from '../hosting/tenant.js';

/** What a call that waits costs beyond its request. */
const CALL_WEIGHT = 4096;

/** A call that may be made, with its only request or the stream of them. */
export interface AuthorisedCall {
  readonly call: ClientCall;
  readonly method: TenantMethod;
  readonly request: Uint8Array | Readable;
  readonly grant: Grant;
}

/**
 * Hands a call to a tenant's thread, and ends the use when that has finished with it. With `after`, the call is a
 * subscription that goes on from that cursor.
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
 * Carries one call between a client and a tenant's thread, with flow control by bytes in both directions. gRPC's own
 * signal counts 16 messages of any size, and its `drain` never comes after a cancellation.
 */
class Relay implements TenantCall {
  readonly #authorised: AuthorisedCall;
  readonly #use: TenantUse;
  /** The call's number on the thread. */
  readonly #id: number;
  readonly #expiry = new Alarm(() => this.#expire());
  /** This call's part of the tenant's `queued`. */
  #queued = 0;
  /** The weight of the responses that the client has taken, and the thread has not been credited for. */
  #taken = 0;
  #hasResponded = false;
  /** Set while the last response completed an update of a subscription. */
  #cursor: string | undefined;
  /** The tenant that the call is waiting to move to. */
  #successor: TenantUse | undefined;
  #isExpired = false;
  #isDetached = false;

  constructor(authorised: AuthorisedCall, use: TenantUse, after: string | undefined) {
    const [{ call, method, request, grant }, { tenant }] = [authorised, use];
    const bytes = request instanceof Uint8Array ? compact(request) : undefined;
    const weight = CALL_WEIGHT + (bytes?.length ?? 0);
    if (tenant.queued > 0 && tenant.queued + weight > tenant.limits.queuedBytes)
      throw overLimit('the requests that wait would pass', tenant.limits, 'queuedBytes', 'byte');
    [this.#authorised, this.#use] = [authorised, use];
    const start = {
      kind: 'start',
      database: tenant.key,
      method,
      request: bytes,
      confinement: grant.confinement,
      seen: call.headers.seen,
      after,
    } as const;
    this.#id = tenant.thread.begin(start, (message) => this.#receive(message));
    tenant.calls.add(this);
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

  /** A call that has had part of an answer stays: a query to its end, and a subscription until that update is complete. */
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
      thread.send({ kind: 'request', call: this.#id, bytes: compact(bytes) });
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

  /** Transactions that the database has been given are still answered, so that their sender knows what became of them. */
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

  /** From now on, nothing that the thread says of this call reaches the client. */
  #detach(): void {
    this.#isDetached = true;
    this.#expiry.clear();
    this.#use.tenant.calls.delete(this);
  }
}
