import { type Dataflow, Misplanned } from '../dataflow/index.js';
import { FactflowError, messageOf, type Row, toFactflowError } from '../protocol/index.js';
import type { Answer, Question } from './answer.js';
import type { Outbox } from './outbox.js';

export interface Interest {
  readonly question: Question;
  readonly progress: boolean;
  readonly outbox: Outbox;
}

interface Subscriber extends Interest {
  answer: Answer;
  /** The last transaction that it has had an update for. */
  tx: number;
  readonly told: Set<string>;
}

/** The open subscriptions of one database. A commit costs only those that it concerns. */
export class Subscribers {
  readonly #start: (question: Question) => Answer;
  readonly #byOutbox = new Map<Outbox, Subscriber>();
  readonly #byDataflow = new Map<Dataflow, Subscriber>();
  readonly #withProgress = new Set<Subscriber>();
  /** Those who need a new plan, which can only start once the transaction is committed. */
  readonly #moving: Subscriber[] = [];

  /** `start` answers a question by the rules as they are now, with a live dataflow. */
  constructor(start: (question: Question) => Answer) {
    this.#start = start;
  }

  get size(): number {
    return this.#byOutbox.size;
  }

  get dataflows(): number {
    return new Set(Array.from(this.#byDataflow.keys(), ({ key }) => key)).size;
  }

  add(interest: Interest, tx: number): void {
    const answer = this.#start(interest.question);
    const subscriber = { ...interest, answer, tx, told: new Set<string>() };
    this.#byOutbox.set(interest.outbox, subscriber);
    this.#byDataflow.set(answer.dataflow, subscriber);
    if (interest.progress) this.#withProgress.add(subscriber);
    this.#guard(subscriber, () => this.#send(subscriber, tx, answer.all(), [], answer.warnings(), true));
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

  /** Tells of a transaction that has been propagated and is not yet committed. */
  publish(tx: number, affected: Iterable<Dataflow>): void {
    for (const dataflow of affected) {
      const subscriber = this.#byDataflow.get(dataflow)!;
      this.#guard(subscriber, () => {
        if (dataflow.failure instanceof Misplanned) return void this.#moving.push(subscriber);
        if (dataflow.failure) throw dataflow.failure;
        const { answer } = subscriber;
        const { entering, leaving } = answer.output;
        const added = answer.rows(entering.items, entering.length);
        this.#send(
          subscriber,
          tx,
          added,
          answer.rows(leaving.items, leaving.length),
          dataflow.raisedWarnings(),
        );
      });
    }
  }

  /** Marks those who use any of some rules, which have just changed, as needing a new plan. */
  redefine(names: ReadonlySet<string>): void {
    for (const subscriber of this.#byOutbox.values()) {
      const predicates = [...subscriber.answer.query.program.predicates()];
      if (predicates.some(({ name }) => names.has(name))) this.#moving.push(subscriber);
    }
  }

  /** Ends a commit: moves those who need it to a new plan, and tells those who want progress and have not heard. */
  finish(tx: number): void {
    for (let subscriber; (subscriber = this.#moving.shift());) this.#move(subscriber, tx);
    for (const subscriber of this.#withProgress)
      if (subscriber.tx < tx) this.#send(subscriber, tx, [], [], []);
  }

  /** The difference between two plans' results is one ordinary update. */
  #move(subscriber: Subscriber, tx: number): void {
    const before = subscriber.answer;
    this.#guard(subscriber, () => {
      const after = (subscriber.answer = this.#restart(subscriber.question));
      this.#byDataflow.delete(before.dataflow);
      this.#byDataflow.set(after.dataflow, subscriber);
      try {
        if (JSON.stringify(after.factors) !== JSON.stringify(before.factors)) {
          throw new FactflowError(
            'FAILED_PRECONDITION',
            'a rule that the query uses was changed, and its factors with it',
          );
        }
        this.#send(subscriber, tx, after.without(before), before.without(after), after.warnings());
      } finally {
        before.dataflow.release();
      }
    });
  }

  #restart(question: Question): Answer {
    try {
      return this.#start(question);
    } catch (error) {
      if (toFactflowError(error).code !== 'INVALID_ARGUMENT') throw error;
      throw new FactflowError(
        'FAILED_PRECONDITION',
        `a rule that the query uses was changed or dropped: ${messageOf(error)}`,
      );
    }
  }

  /** An update without rows goes only to a reader who wants progress or has a new warning to hear. */
  #send(
    subscriber: Subscriber,
    tx: number,
    added: Row[],
    removed: Row[],
    warnings: string[],
    snapshot = false,
  ): void {
    const { told, progress, outbox } = subscriber;
    const known = told.size;
    for (const warning of warnings) told.add(warning);
    if (!snapshot && !progress && added.length + removed.length === 0 && told.size === known) return;
    subscriber.tx = tx;
    const update = { tx, cursor: String(tx), snapshot, added, removed, warnings };
    const factors = snapshot && subscriber.answer.factors;
    outbox.push(factors ? { ...update, factors: factors.map((columns) => [...columns]) } : update);
  }

  /** One subscriber's failure ends that subscription alone. */
  #guard({ outbox }: Subscriber, action: () => void): void {
    try {
      action();
    } catch (error) {
      this.remove(outbox, toFactflowError(error));
    }
  }
}
