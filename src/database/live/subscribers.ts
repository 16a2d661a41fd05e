import { describe, FactflowError, toFactflowError } from '../../protocol/index.js';
import type { LatestCommit } from '../query/commit-point.js';
import { cursorPrefix } from '../query/cursors.js';
import type { Rows } from '../query/difference.js';
import type { LiveResult, ResultChange } from './live-result.js';
import type { LiveResults } from './live-results.js';
import type { Outbox } from './outbox.js';
import { Subscriber, type SubscriberOptions } from './subscriber.js';

export interface OpenSubscription {
  /** A serial number, from 1 in each database, which identifies the subscription in the system facts. */
  readonly number: number;
  readonly subscriber: Subscriber<Outbox>;
  readonly result: LiveResult;
}

/** A database's open subscriptions. A commit visits only those whose result changes, and those with `progress` set. */
export class Subscribers {
  readonly #results: LiveResults;
  readonly #head: LatestCommit;
  readonly #byOutbox = new Map<Outbox, OpenSubscription>();
  readonly #byResult = new Map<LiveResult, Set<Subscriber<Outbox>>>();
  readonly #withProgress = new Set<Subscriber<Outbox>>();
  /** Results whose change failed to decode, e.g. for lack of memory. Their subscriptions end, but not their views. */
  readonly #undecodable = new Map<LiveResult, FactflowError>();
  readonly #frontierAt = (): number | undefined => this.#head.frontier;
  #added = 0;

  constructor(results: LiveResults, head: LatestCommit) {
    this.#results = results;
    this.#head = head;
  }

  get size(): number {
    return this.#byOutbox.size;
  }

  all(): Iterable<OpenSubscription> {
    return this.#byOutbox.values();
  }

  /** Opens a subscription. `begin` must send its first updates. If `begin` throws, the subscription is removed. */
  add(options: SubscriberOptions, outbox: Outbox, begin: (subscription: OpenSubscription) => void): void {
    const { logId, tx } = this.#head;
    const result = this.#results.acquire(options.spec);
    const prefix = cursorPrefix(logId, options.spec, result.plan.running.plan);
    const origin = { cursorPrefix: prefix, tx, frontierAt: this.#frontierAt };
    const subscriber = new Subscriber(options, origin, outbox);
    const subscription = { number: ++this.#added, subscriber, result };
    this.#byOutbox.set(outbox, subscription);
    this.#byResult.set(result, (this.#byResult.get(result) ?? new Set()).add(subscriber));
    if (options.progress) this.#withProgress.add(subscriber);
    try {
      begin(subscription);
    } catch (error) {
      this.remove(outbox, toFactflowError(error));
      throw error;
    }
  }

  /** Ends a subscription. The reader still gets the updates in its outbox, and then the failure if there is one. */
  remove(outbox: Outbox, failure?: FactflowError): void {
    outbox.end(failure);
    const { subscriber, result } = this.#byOutbox.get(outbox) ?? {};
    if (!subscriber || !result) return;
    const others = this.#byResult.get(result)!;
    this.#byOutbox.delete(outbox);
    this.#withProgress.delete(subscriber);
    if (others.delete(subscriber) && others.size === 0) this.#byResult.delete(result);
    this.#results.release(result, 'subscription');
  }

  removeAll(): void {
    this.#results.closeSharedPlans();
    for (const outbox of this.#byOutbox.keys()) this.remove(outbox);
  }

  removeReadersOfResult(result: LiveResult, failure: FactflowError): void {
    for (const { queue } of this.#byResult.get(result) ?? []) this.remove(queue, failure);
  }

  removeReadersOfView(view: string): void {
    for (const [outbox, { subscriber }] of this.#byOutbox) {
      if (subscriber.options.spec.view === view)
        this.remove(
          outbox,
          new FactflowError('FAILED_PRECONDITION', `the view ${describe(view)} was dropped`),
        );
    }
  }

  /** Decodes the changes of the commit in flight, and sends each to the subscribers of its result. */
  publish(changes: Iterable<ResultChange>): void {
    for (const { result, difference, warnings } of changes) {
      const decode = (): Rows => difference?.decode() ?? { added: [], removed: [] };
      let shared: Rows | undefined;
      try {
        for (const subscriber of this.#byResult.get(result) ?? [])
          subscriber.send(
            this.#head.tx,
            subscriber.options.sharesRows ? (shared ??= decode()) : decode(),
            warnings,
          );
      } catch (error) {
        this.#undecodable.set(result, toFactflowError(error));
      }
    }
  }

  /** Ends the undecodable results' subscriptions, and sends an empty update to `progress` subscribers that got none. */
  finishCommit(): void {
    for (const [result, failure] of this.#undecodable) {
      this.#undecodable.delete(result);
      this.removeReadersOfResult(result, failure);
    }
    for (const subscriber of this.#withProgress) subscriber.progress(this.#head.tx);
  }

  bookmark(outbox: Outbox): void {
    this.#byOutbox.get(outbox)?.subscriber.bookmark(this.#head.tx);
  }
}
