import { FactflowError, messageOf, type Row, toFactflowError, type Update } from '../protocol/index.js';
import type { Answer, Question } from './answer.js';
import { cursorPrefix } from './cursors.js';

export interface Interest {
  readonly question: Question;
  readonly progress: boolean;
}

/** Turns the changes to one answer into one reader's updates. */
export class Subscriber {
  readonly interest: Interest;
  readonly cursorPrefix: string;
  answer: Answer;
  readonly #deliver: (update: Update) => void;
  readonly #told = new Set<string>();
  /** The last transaction that it has had an update for. */
  #tx: number;

  /** The answer is as of `tx` in `history`. */
  constructor(
    interest: Interest,
    answer: Answer,
    place: { history: string; tx: number },
    deliver: (update: Update) => void,
  ) {
    this.interest = interest;
    this.cursorPrefix = cursorPrefix(place.history, interest.question, answer.plan);
    this.answer = answer;
    this.#deliver = deliver;
    this.#tx = place.tx;
  }

  snapshot(): void {
    const { answer } = this;
    const update = { ...this.#update(this.#tx, answer.all(), [], answer.warnings()), snapshot: true };
    for (const warning of update.warnings) this.#told.add(warning);
    const { factors } = answer.plan;
    this.#deliver(factors ? { ...update, factors: factors.map((columns) => [...columns]) } : update);
  }

  /** Tells of a transaction that has been propagated and is not yet committed. */
  publish(tx: number): void {
    const { answer } = this;
    const { entering, leaving } = answer.output;
    const added = answer.rows(entering.items, entering.length);
    this.#send(tx, added, answer.rows(leaving.items, leaving.length), answer.dataflow.raisedWarnings());
  }

  /** Takes a new answer in place of its own. The difference between their results is one ordinary update. */
  move(tx: number, start: (question: Question) => Answer): void {
    const before = this.answer;
    const after = (this.answer = restart(this.interest.question, start));
    try {
      if (JSON.stringify(after.plan.factors) !== JSON.stringify(before.plan.factors))
        throw new FactflowError(
          'FAILED_PRECONDITION',
          'a rule that the query uses was changed, and its factors with it',
        );
      this.#send(tx, after.without(before), before.without(after), after.warnings());
    } finally {
      before.dataflow.release();
    }
  }

  /** Tells a reader who wants progress of each transaction up to one that it has not heard of. */
  progress(tx: number): void {
    while (this.interest.progress && this.#tx < tx) this.#send(this.#tx + 1, [], [], []);
  }

  /** An empty update that only gives a cursor, if it would be a newer one. */
  bookmark(tx: number): void {
    if (tx > this.#tx) this.#deliver(this.#update((this.#tx = tx), [], [], []));
  }

  /** An update without rows goes only to a reader who wants progress or has a new warning to hear. */
  #send(tx: number, added: Row[], removed: Row[], warnings: string[]): void {
    const told = this.#told;
    const known = told.size;
    for (const warning of warnings) told.add(warning);
    if (!this.interest.progress && added.length + removed.length === 0 && told.size === known) return;
    this.#tx = tx;
    this.#deliver(this.#update(tx, added, removed, warnings));
  }

  #update(tx: number, added: Row[], removed: Row[], warnings: string[]): Update {
    return { tx, cursor: this.cursorPrefix + tx, snapshot: false, added, removed, warnings };
  }
}

function restart(question: Question, start: (question: Question) => Answer): Answer {
  try {
    return start(question);
  } catch (error) {
    if (toFactflowError(error).code !== 'INVALID_ARGUMENT') throw error;
    const message = `a rule that the query uses was changed or dropped: ${messageOf(error)}`;
    throw new FactflowError('FAILED_PRECONDITION', message);
  }
}
