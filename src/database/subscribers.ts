import { type Dataflow, Misplanned } from '../dataflow/index.js';
import { describe, FactflowError, toFactflowError } from '../protocol/index.js';
import { type Answer, callsAny, type Question } from './answer.js';
import type { Outbox } from './outbox.js';
import type { Subscriber } from './subscriber.js';

/** The open subscriptions of one database. A commit costs only those that it concerns. */
export class Subscribers {
  readonly #start: (question: Question) => Answer;
  readonly #byOutbox = new Map<Outbox, Subscriber>();
  readonly #byDataflow = new Map<Dataflow, Outbox>();
  readonly #withProgress = new Set<Subscriber>();
  /** Those who need a new plan, which can only start once the transaction is committed. */
  readonly #moving: Outbox[] = [];

  /** `start` answers a question by the rules as they are now, with a live dataflow. */
  constructor(start: (question: Question) => Answer) {
    this.#start = start;
  }

  get size(): number {
    return this.#byOutbox.size;
  }

  get dataflows(): Iterable<Dataflow> {
    return this.#byDataflow.keys();
  }

  /** Takes over the subscriber's dataflow. */
  add(outbox: Outbox, subscriber: Subscriber): void {
    this.#byOutbox.set(outbox, subscriber);
    this.#byDataflow.set(subscriber.answer.dataflow, outbox);
    if (subscriber.interest.progress) this.#withProgress.add(subscriber);
  }

  remove(outbox: Outbox, failure?: FactflowError): void {
    const subscriber = this.#byOutbox.get(outbox);
    if (!subscriber) return;
    this.#byOutbox.delete(outbox);
    this.#byDataflow.delete(subscriber.answer.dataflow);
    this.#withProgress.delete(subscriber);
    subscriber.answer.dataflow.release();
    outbox.end(failure);
  }

  removeAll(): void {
    for (const outbox of this.#byOutbox.keys()) this.remove(outbox);
  }

  removeReadersOf(view: string): void {
    for (const [outbox, { interest }] of this.#byOutbox) {
      if (interest.question.view === view)
        this.remove(
          outbox,
          new FactflowError('FAILED_PRECONDITION', `the view ${describe(view)} was dropped`),
        );
    }
  }

  /** Acts on one subscriber, if it is still there. Its failure ends that subscription alone. */
  with(outbox: Outbox | undefined, action: (subscriber: Subscriber) => void): void {
    const subscriber = outbox && this.#byOutbox.get(outbox);
    try {
      if (subscriber) action(subscriber);
    } catch (error) {
      this.remove(outbox!, toFactflowError(error));
    }
  }

  /** Tells of a transaction that has been propagated and is not yet committed. */
  publish(tx: number, affected: Iterable<Dataflow>): void {
    for (const dataflow of affected) {
      const outbox = this.#byDataflow.get(dataflow);
      this.with(outbox, (subscriber) => {
        if (dataflow.failure instanceof Misplanned) this.#moving.push(outbox!);
        else if (dataflow.failure) throw dataflow.failure;
        else subscriber.publish(tx);
      });
    }
  }

  /** Marks those who use any of some rules, which have just changed, as needing a new plan. */
  redefine(names: ReadonlySet<string>): void {
    for (const [outbox, { answer }] of this.#byOutbox)
      if (callsAny(answer.query, names)) this.#moving.push(outbox);
  }

  /** Ends a commit: moves those who need it to a new plan, and tells those who want progress and have not heard. */
  finish(tx: number): void {
    for (let outbox; (outbox = this.#moving.shift());)
      this.#replaceAnswer(outbox, (subscriber) => subscriber.move(tx, this.#start));
    for (const subscriber of this.#withProgress) subscriber.progress(tx);
  }

  /** Starts anew the dataflows that were stopped in the past. Their results are as they were, so nobody is told. */
  revive(stopped: Iterable<Dataflow>): void {
    for (const dataflow of stopped) {
      this.#replaceAnswer(this.#byDataflow.get(dataflow), (subscriber) => {
        subscriber.answer = this.#start(subscriber.interest.question);
        dataflow.release();
      });
    }
  }

  #replaceAnswer(outbox: Outbox | undefined, replace: (subscriber: Subscriber) => void): void {
    this.with(outbox, (subscriber) => {
      this.#byDataflow.delete(subscriber.answer.dataflow);
      replace(subscriber);
      this.#byDataflow.set(subscriber.answer.dataflow, outbox!);
    });
  }
}
