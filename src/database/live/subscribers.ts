import { describe, FactflowError, toFactflowError } from '../../protocol/index.js';
import type { LatestCommit } from '../query/commit-point.js';
import { cursorPrefix } from '../query/cursors.js';
import type { Rows } from '../query/difference.js';
import type { LiveResult, ResultChange } from './live-result.js';
import type { LiveResults, SavedPlan } from './live-results.js';
import { Subscriber, type SubscriberOptions, type UpdateQueue } from './subscriber.js';

export interface OpenSubscription {
  /** A serial number, from 1 in each database, which identifies the subscription in the system facts. */
  readonly number: number;
  readonly subscriber: Subscriber;
  readonly result: LiveResult;
}

export function viewDropped(view: string): FactflowError {
  return new FactflowError('FAILED_PRECONDITION', `the view ${describe(view)} was dropped`);
}

/** A database's open subscriptions. A commit visits only those whose result changes, and those with `progress` set. */
export class Subscribers {
  readonly #results: LiveResults;
  readonly #head: LatestCommit;
  readonly #byQueue = new Map<UpdateQueue, OpenSubscription>();
  readonly #byResult = new Map<LiveResult, Set<Subscriber>>();
  readonly #withProgress = new Set<Subscriber>();
  /** Results whose change failed to decode, e.g. for lack of memory. Their subscriptions end, but not their views. */
  readonly #undecodable = new Map<LiveResult, FactflowError>();
  readonly #frontierAt = (): number | undefined => this.#head.frontier;
  #added = 0;

  constructor(results: LiveResults, head: LatestCommit) {
    this.#results = results;
    this.#head = head;
  }

  get size(): number {
    return this.#byQueue.size;
  }

  all(): Iterable<OpenSubscription> {
    return this.#byQueue.values();
  }

  /** Opens a subscription. `begin` must send its first updates. If `begin` throws, the queue is left as it was. */
  add(
    options: SubscriberOptions,
    queue: UpdateQueue,
    begin: (subscription: OpenSubscription) => void,
    saved?: SavedPlan,
  ): OpenSubscription {
    const { logId, tx } = this.#head;
    const result = this.#results.acquire(options.spec, saved);
    const prefix = cursorPrefix(logId, options.spec, result.plan.running.plan);
    const origin = { cursorPrefix: prefix, tx, frontierAt: this.#frontierAt };
    const subscriber = new Subscriber(options, origin, queue);
    const subscription = { number: ++this.#added, subscriber, result };
    this.#byQueue.set(queue, subscription);
    this.#byResult.set(result, (this.#byResult.get(result) ?? new Set()).add(subscriber));
    if (options.progress) this.#withProgress.add(subscriber);
    try {
      begin(subscription);
      return subscription;
    } catch (error) {
      this.#detach(queue);
      throw error;
    }
  }

  /** Ends a subscription. The reader still gets the updates in its queue, and then the failure if there is one. */
  remove(queue: UpdateQueue, failure?: FactflowError): void {
    queue.end(failure);
    this.#detach(queue);
  }

  #detach(queue: UpdateQueue): void {
    const { subscriber, result } = this.#byQueue.get(queue) ?? {};
    if (!subscriber || !result) return;
    const others = this.#byResult.get(result)!;
    this.#byQueue.delete(queue);
    this.#withProgress.delete(subscriber);
    if (others.delete(subscriber) && others.size === 0) this.#byResult.delete(result);
    this.#results.release(result, 'subscription');
  }

  removeAll(): void {
    this.#results.closeSharedPlans();
    for (const queue of this.#byQueue.keys()) this.remove(queue);
  }

  removeReadersOfResult(result: LiveResult, failure: FactflowError): void {
    for (const { queue } of this.#byResult.get(result) ?? []) this.remove(queue, failure);
  }

  removeReadersOfView(view: string): void {
    for (const [queue, { subscriber }] of this.#byQueue)
      if (subscriber.options.spec.view === view) this.remove(queue, viewDropped(view));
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

  bookmark(queue: UpdateQueue): void {
    this.#byQueue.get(queue)?.subscriber.bookmark(this.#head.tx);
  }
}
