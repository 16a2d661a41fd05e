import { describe, FactflowError, type Update } from '../../protocol/index.js';
import { cursorPrefix } from '../query/cursors.js';
import type { Outbox } from './outbox.js';
import type { Point } from '../query/query-spec.js';
import { type Interest, Subscriber } from './subscriber.js';
import type { Topic } from './live-result.js';
import { type Host, Topics } from './live-results.js';

interface Entry {
  readonly number: number;
  readonly outbox: Outbox;
  readonly subscriber: Subscriber;
  readonly topic: Topic;
}

export interface Joining {
  readonly interest: Interest;
  readonly outbox: Outbox;
  /** Gives the reader its first updates. If it throws, there is no subscription. */
  readonly begin: (subscriber: Subscriber, topic: Topic, cursorPrefix: string) => void;
}

/** The open subscriptions of one database. A commit costs only those that it concerns. */
export class Subscribers {
  readonly topics: Topics;
  readonly #host: Host & Point & { readonly logId: string };
  readonly #byOutbox = new Map<Outbox, Entry>();
  readonly #outboxes = new Map<Subscriber, Outbox>();
  readonly #withProgress = new Set<Subscriber>();
  readonly #frontierAt = (): number | undefined => this.#host.frontier;
  #added = 0;

  constructor(host: Host & Point & { readonly logId: string }) {
    this.#host = host;
    this.topics = new Topics(host, ({ readers }, failure) => {
      for (const reader of readers) this.remove(this.#outboxes.get(reader)!, failure);
    });
  }

  get size(): number {
    return this.#byOutbox.size;
  }

  all(): Iterable<Entry> {
    return this.#byOutbox.values();
  }

  add({ interest, outbox, begin }: Joining): void {
    const topic = this.topics.open(interest.spec);
    const prefix = cursorPrefix(this.#host.logId, interest.spec, topic.flow.answer.plan);
    const course = { cursorPrefix: prefix, tx: this.#host.tx, frontierAt: this.#frontierAt };
    const subscriber = new Subscriber(interest, course, (update: Update) => outbox.push(update));
    topic.readers.add(subscriber);
    this.#byOutbox.set(outbox, { number: ++this.#added, outbox, subscriber, topic });
    this.#outboxes.set(subscriber, outbox);
    if (interest.progress) this.#withProgress.add(subscriber);
    try {
      begin(subscriber, topic, prefix);
    } catch (error) {
      this.#detach(outbox);
      throw error;
    }
  }

  remove(outbox: Outbox, failure?: FactflowError): void {
    this.#detach(outbox);
    outbox.end(failure);
  }

  removeAll(): void {
    this.topics.clear();
    for (const outbox of this.#byOutbox.keys()) this.remove(outbox);
  }

  removeReadersOf(view: string): void {
    for (const [outbox, { subscriber }] of this.#byOutbox) {
      if (subscriber.interest.spec.view === view)
        this.remove(
          outbox,
          new FactflowError('FAILED_PRECONDITION', `the view ${describe(view)} was dropped`),
        );
    }
  }

  bookmark(outbox: Outbox): void {
    this.#byOutbox.get(outbox)?.subscriber.bookmark(this.#host.tx);
  }

  /** Ends a commit, and tells those who want progress and have not heard. */
  finish(tx: number): void {
    this.topics.finish(tx);
    for (const subscriber of this.#withProgress) subscriber.progress(tx);
  }

  #detach(outbox: Outbox): void {
    const entry = this.#byOutbox.get(outbox);
    if (!entry) return;
    const { subscriber, topic } = entry;
    this.#byOutbox.delete(outbox);
    this.#outboxes.delete(subscriber);
    this.#withProgress.delete(subscriber);
    topic.readers.delete(subscriber);
    if (topic.readers.size === 0) this.topics.close(topic);
  }
}
