import type { FactflowError, Update } from '../../protocol/index.js';
import { withFrontier } from '../query/commit-point.js';
import type { Rows } from '../query/difference.js';
import type { QuerySpec } from '../query/query-spec.js';
import type { LiveResult } from './live-result.js';

export interface SubscriberOptions {
  readonly spec: QuerySpec;
  /** Whether to send an update for every commit, even one that leaves the result unchanged. */
  readonly progress: boolean;
  /** Whether the reader never modifies rows, so that it can be given the same arrays as other readers. */
  readonly sharesRows: boolean;
}

/** Where a subscriber's updates go: its reader's outbox, or in a fork a list. */
export interface UpdateQueue {
  push(update: Update): void;
  end(failure?: FactflowError): void;
  /** The numbers of updates and rows that a reader has yet to take, and the `tx` of the oldest update. */
  readonly backlog?: { updates: number; rows: number; oldest: number | undefined };
}

/** What a subscriber needs to give each update its cursor and its frontier. */
export interface Origin {
  readonly cursorPrefix: string;
  /** The commit that the subscriber starts at. */
  readonly tx: number;
  readonly frontierAt: (tx: number) => number | undefined;
}

/** Turns the changes to a result into one subscription's updates, and puts them in a queue. */
export class Subscriber {
  readonly options: SubscriberOptions;
  readonly origin: Origin;
  readonly queue: UpdateQueue;
  readonly #sentWarnings = new Set<string>();
  /** The commit of the last update that was sent. */
  #tx: number;

  constructor(options: SubscriberOptions, origin: Origin, queue: UpdateQueue) {
    [this.options, this.origin, this.queue, this.#tx] = [options, origin, queue, origin.tx];
  }

  snapshot(result: LiveResult): void {
    const added = this.options.sharesRows ? result.sharedRows(this.#tx) : result.all();
    const update = { ...this.#update({ added, removed: [] }, result.warnings()), snapshot: true };
    const { factors } = result.plan.running.plan;
    for (const warning of update.warnings) this.#sentWarnings.add(warning);
    this.queue.push(factors ? { ...update, factors: factors.map((columns) => [...columns]) } : update);
  }

  /** Sends an update. One without rows is skipped, unless it has a new warning or the `progress` option is set. */
  send(tx: number, rows: Rows, warnings: readonly string[]): void {
    const sent = this.#sentWarnings;
    const known = sent.size;
    for (const warning of warnings) sent.add(warning);
    if (!this.options.progress && rows.added.length + rows.removed.length === 0 && sent.size === known)
      return;
    this.#tx = tx;
    this.queue.push(this.#update(rows, [...warnings]));
  }

  /** With the `progress` option, sends an empty update for each commit after the last update, up to `tx`. */
  progress(tx: number): void {
    while (this.options.progress && this.#tx < tx) this.bookmark(this.#tx + 1);
  }

  /** Sends an empty update, whose only purpose is to give the reader a newer cursor. */
  bookmark(tx: number): void {
    if (tx <= this.#tx) return;
    this.#tx = tx;
    this.queue.push(this.#update({ added: [], removed: [] }, []));
  }

  #update({ added, removed }: Rows, warnings: string[]): Update {
    const [tx, { cursorPrefix, frontierAt }] = [this.#tx, this.origin];
    return withFrontier(
      { tx, cursor: cursorPrefix + tx, snapshot: false, added, removed, warnings },
      frontierAt(tx),
    );
  }
}
