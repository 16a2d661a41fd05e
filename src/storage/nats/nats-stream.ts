// One database's stream. Messages are read from the leader by sequence number, after an announcement or a poll. A
// JetStream consumer would save a round trip, but needs state in NATS for each server and database, and stalls when its
// NATS server dies, until that is detected and it is recreated. A server that is the only writer fetches nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Subscription } from '@nats-io/transport-node';
import { FactflowError, toFactflowError } from '../../protocol/index.js';
import type { Extent, Stream } from '../shared/index.js';
import { ensureStream } from './creation.js';
import { ApiCode, hasCode, type Link, refusalIfFull } from './link.js';
import { infoOf } from './streams.js';

/** The size limit of a message. Larger ones would delay other traffic between the NATS servers. */
const MESSAGE_BYTES = 2 ** 18;
const POLL_MS = 2000;
/** How often and how long `get` waits for a missing message: a new leader may not have stored it yet. */
const [SETTLING_TRIES, SETTLING_MS] = [20, 100];

export interface Naming {
  readonly stream: string;
  readonly database: string;
  readonly logId: string;
}

export class NatsStream implements Stream {
  readonly name: string;
  isDropped = false;
  readonly #link: Link;
  readonly #naming: Naming;
  readonly #subject: string;
  readonly #news: string;
  readonly #hasLostClaim: () => Promise<boolean>;
  #subscription: Subscription | undefined;
  #closed = false;

  constructor(link: Link, naming: Naming, hasLostClaim: () => Promise<boolean>) {
    this.name = `the stream ${naming.stream}`;
    this.#link = link;
    this.#naming = naming;
    this.#subject = `${link.prefix}.log.${naming.logId}`;
    this.#news = `${link.prefix}.news.${naming.logId}`;
    this.#hasLostClaim = hasLostClaim;
  }

  /** At most half of NATS's `max_payload`, since a message is read back in Base64 inside JSON. */
  get maxMessageBytes(): number {
    return Math.min(MESSAGE_BYTES, Math.floor((this.#link.connection.info?.max_payload ?? Infinity) / 2));
  }

  get disruptions(): number {
    return this.#link.disruptions;
  }

  create(): Promise<void> {
    return ensureStream(this.#link, {
      name: this.#naming.stream,
      description: `The log of the factflow database ${this.#naming.database}`,
      subjects: [this.#subject],
      republish: { src: this.#subject, dest: this.#news, headers_only: true },
    });
  }

  publish(message: Uint8Array): Promise<number> {
    let tries = 0;
    const purpose = 'confirm a write, which may or may not take effect';
    return this.#persistently(purpose, async () => {
      try {
        tries++;
        return (await this.#link.client.publish(this.#subject, message)).seq;
      } catch (error) {
        const refusal = tries === 1 && refusalIfFull(error);
        if (refusal) throw refusal;
        // `#extent` throws a `FactflowError` if the database was dropped, which ends the retries.
        await this.#extent().catch(
          (cause: unknown) => cause instanceof FactflowError && Promise.reject(cause),
        );
        throw error;
      }
    });
  }

  get(sequence: number): Promise<Uint8Array | undefined> {
    let misses = 0;
    return this.#persistently(`read ${this.name}`, async () => {
      const message = await this.#link.manager.streams
        .getMessage(this.#naming.stream, { seq: sequence })
        .catch((error: unknown) => {
          if (!hasCode(error, ApiCode.noMessage, ApiCode.noStream)) throw error;
        });
      if (message) return message.data;
      if (sequence < (await this.#extent()).first || ++misses > SETTLING_TRIES) return undefined;
      await sleep(SETTLING_MS);
      throw new Error(`message ${sequence} is missing`);
    });
  }

  extent(): Promise<Extent> {
    return this.#persistently(`read ${this.name}`, () => this.#extent());
  }

  async purge(sequence: number): Promise<void> {
    // A purge without a sequence number would delete every message.
    if (sequence <= 1) return;
    await this.#persistently(`trim ${this.name}`, () =>
      this.#link.manager.streams.purge(this.#naming.stream, { seq: sequence }),
    );
  }

  watch(announce: (sequence: number) => void, lose: (failure: FactflowError) => void): void {
    this.#subscription = this.#link.connection.subscribe(this.#news, {
      callback: (error, message) =>
        void (error || announce(Number(message.headers?.get('Nats-Sequence')) || 0)),
    });
    const poll = async (): Promise<void> => {
      for (; !this.#closed; await sleep(POLL_MS, undefined, { ref: false }))
        announce((await this.extent()).last);
    };
    poll().catch((error: unknown) => this.#closed || lose(toFactflowError(error)));
  }

  close(): void {
    this.#closed = true;
    this.#subscription?.unsubscribe();
  }

  #persistently<T>(purpose: string, request: () => Promise<T>): Promise<T> {
    return this.#link.persistently(purpose, request, () => !this.#closed);
  }

  /** Treats a missing stream as dropped only if the catalogue agrees: a newly started NATS server may not know it. */
  async #extent(): Promise<Extent> {
    const info = await infoOf(this.#link, this.#naming.stream);
    if (info) return { first: info.state.first_seq, last: info.state.last_seq, bytes: info.state.bytes };
    if (!(await this.#hasLostClaim())) throw new Error('the stream is missing');
    this.isDropped = true;
    throw new FactflowError('FAILED_PRECONDITION', `the database ${this.#naming.database} was dropped`);
  }
}
