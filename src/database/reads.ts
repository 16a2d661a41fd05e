// Queries and subscriptions, of the present and of the past. Each runs between two transactions.
import type { QueryRequest, QueryResult, SubscribeRequest } from '../protocol/index.js';
import type { Answer, Question } from './answer.js';
import { readCursor } from './cursors.js';
import { outOfRange } from './history.js';
import { Journey } from './journey.js';
import type { Outbox } from './outbox.js';
import type { State } from './state.js';
import { type Interest, Subscriber } from './subscriber.js';

export function query(state: State, request: QueryRequest): QueryResult {
  const answer = state.answer(questionOf(state, request), false);
  try {
    return answer.result(state.tx);
  } finally {
    answer.dataflow.release();
  }
}

export async function queryAsOf(state: State, request: QueryRequest, tx: number): Promise<QueryResult> {
  if (tx === state.tx) return query(state, request);
  return (await Journey.to(tx, questionOf(state, request), state)).result();
}

export function subscribe(state: State, request: SubscribeRequest, outbox: Outbox): void {
  const interest = { question: questionOf(state, request), progress: request.progress };
  state.subscribers.add(
    outbox,
    subscriberFor(state, interest, state.answer(interest.question, true), outbox),
  );
  state.subscribers.with(outbox, (subscriber) => subscriber.snapshot());
}

/** With `confirms`, the first update is an empty one at the cursor itself. */
export async function resume(
  state: State,
  request: SubscribeRequest,
  outbox: Outbox,
  confirms: boolean,
): Promise<void> {
  const [cursor, question] = [request.after!, questionOf(state, request)];
  const interest = { question, progress: request.progress };
  const tx = readCursor(cursor, state.lineage, question);
  const journey = await Journey.to(tx, question, state);
  let answer = state.answer(question, true);
  try {
    const { updates, cursorPrefix } = journey.missed(interest, answer);
    if (answer.dataflow.failure) {
      answer.dataflow.release();
      answer = state.answer(question, true);
    }
    const subscriber = subscriberFor(state, interest, answer, outbox);
    if (cursor !== cursorPrefix + tx || cursorPrefix !== subscriber.cursorPrefix)
      throw outOfRange('the result is no longer cut into the factors that the cursor is from');
    const confirmation = { tx, cursor, snapshot: false, added: [], removed: [], warnings: [] };
    outbox.startWith(confirms ? [confirmation, ...updates] : updates);
    state.subscribers.add(outbox, subscriber);
  } catch (error) {
    answer.dataflow.release();
    throw error;
  }
}

function questionOf(state: State, request: QueryRequest | SubscribeRequest): Question {
  const { source, args } = request;
  const factorised = 'factorised' in request && request.factorised;
  return 'view' in source
    ? { text: state.views.textOf(source.view), args, factorised, view: source.view }
    : { text: source.text, args, factorised };
}

function subscriberFor(state: State, interest: Interest, answer: Answer, outbox: Outbox): Subscriber {
  return new Subscriber(interest, answer, { history: state.lineage, tx: state.tx }, (update) =>
    outbox.push(update),
  );
}
