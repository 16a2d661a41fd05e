import type { Readable, Writable } from 'node:stream';
import { type FactflowError, MAX_TIMER_MS, overLimit } from '../protocol/index.js';
import { fromRefusal } from '../protocol/wire/index.js';
import { compact, CREDIT, type FromTenant, type TenantMethod, weightOf, WINDOW } from './channel.js';
import { expired, type Grant } from './grant.js';
import type { Tenant } from './tenants.js';

/** What a call that waits costs beyond its request. */
const CALL_WEIGHT = 4096;

/** The client's side of any kind of call. */
export interface Peer {
  readonly request: Uint8Array | Readable;
  /** The latest commit that the client says it has seen. */
  readonly seen?: number;
  /** Takes the callback of `Writable.write`. */
  readonly write: (bytes: Buffer, sent: Parameters<Writable['end']>[2]) => void;
  readonly finish: (failure?: FactflowError) => void;
  readonly onCancel: (listener: () => void) => void;
}

/**
 * Carries one call between a client and a tenant's thread, with flow control by bytes in both directions. gRPC's own
 * signal counts 16 messages of any size, and its `drain` never comes after a cancellation.
 */
export class Relay {
  readonly #tenant: Tenant;
  readonly #peer: Peer;
  readonly #done: () => void;
  readonly #call: number;
  /** Its part of the tenant's `queued`. */
  #queued = 0;
  #sent = 0;
  #timer: NodeJS.Timeout | undefined;
  #expired = false;
  #finished = false;

  /** `done` is called when the thread has finished the call, whatever became of the client. */
  constructor(tenant: Tenant, method: TenantMethod, grant: Grant, peer: Peer, done: () => void) {
    const request = peer.request instanceof Uint8Array ? compact(peer.request) : undefined;
    const weight = CALL_WEIGHT + (request?.length ?? 0);
    if (tenant.queued > 0 && tenant.queued + weight > tenant.limits.queuedBytes)
      throw overLimit('the requests that wait would pass', tenant.limits, 'queuedBytes', 'byte');
    [this.#tenant, this.#peer, this.#done] = [tenant, peer, done];
    const start = {
      kind: 'start',
      database: tenant.name,
      method,
      request,
      confinement: grant.confinement,
      seen: peer.seen,
    } as const;
    this.#call = tenant.thread.begin(start, (message) => this.#receive(message));
    tenant.calls.add(this.#abort);
    peer.onCancel(() => this.#abort());
    if (peer.request instanceof Uint8Array) this.#queue(weight);
    else this.#forward(peer.request);
    this.#expireAt(grant.expires);
  }

  readonly #abort = (failure?: FactflowError): void => {
    if (this.#finished) return;
    this.#tenant.thread.send({ kind: 'cancel', call: this.#call });
    this.#finish(failure);
  };

  #forward(requests: Readable): void {
    const { thread } = this.#tenant;
    requests.on('end', () => thread.send({ kind: 'last request', call: this.#call }));
    requests.on('data', (bytes: Uint8Array) => {
      if (this.#expired || this.#finished) return;
      thread.send({ kind: 'request', call: this.#call, bytes: compact(bytes) });
      if (this.#queue(weightOf(bytes)) > WINDOW) requests.pause();
    });
  }

  #receive(message: FromTenant): void {
    const { request } = this.#peer;
    if (message.kind === 'finish' || request instanceof Uint8Array) this.#queue(-this.#queued);
    if (message.kind === 'finish') {
      this.#finish(this.#expired ? expired() : message.refusal && fromRefusal(message.refusal));
      this.#done();
    } else if (message.kind === 'credit') {
      if (this.#queue(-message.weight) <= WINDOW) (request as Readable).resume();
    } else if (!this.#finished) {
      this.#peer.write(Buffer.concat(message.parts), () => this.#credit(weightOf(...message.parts)));
    }
  }

  #queue(weight: number): number {
    this.#tenant.queued += weight;
    return (this.#queued += weight);
  }

  #credit(weight: number): void {
    if ((this.#sent += weight) < CREDIT) return;
    this.#tenant.thread.send({ kind: 'credit', call: this.#call, weight: this.#sent });
    this.#sent = 0;
  }

  #expireAt(time: number): void {
    const delay = time - Date.now();
    if (delay > MAX_TIMER_MS && delay < Infinity)
      this.#timer = setTimeout(() => this.#expireAt(time), MAX_TIMER_MS);
    else if (delay < Infinity) this.#timer = setTimeout(() => this.#expire(), delay);
  }

  /** Transactions that the database has been given are still answered, so that their sender knows what became of them. */
  #expire(): void {
    if (this.#peer.request instanceof Uint8Array) return this.#abort(expired());
    this.#expired = true;
    this.#tenant.thread.send({ kind: 'last request', call: this.#call });
  }

  #finish(failure?: FactflowError): void {
    if (this.#finished) return;
    this.#finished = true;
    clearTimeout(this.#timer);
    this.#tenant.calls.delete(this.#abort);
    this.#peer.finish(failure);
  }
}
