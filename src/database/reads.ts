// Queries and subscriptions, of the present and of the past. Each runs between two transactions.
import type { Interrupt } from '../arrangements/index.js';
import {
  type ExplainRequest,
  overLimit,
  type QueryRequest,
  type QueryResult,
  type SubscribeRequest,
} from '../protocol/index.js';
import { readCursor } from './cursors.js';
import { outOfRange } from './history.js';
import { Journey } from './journey.js';
import type { Outbox } from './outbox.js';
import { queryOf, type Question, resultOf, withFrontier } from './question.js';
import type { State } from './state.js';
import type { Interest } from './subscriber.js';

/** What a server knows of whoever makes a call. */
export interface Caller {
  readonly interrupt?: Interrupt;
  /** Ends a wait for an event time. */
  readonly signal?: AbortSignal;
  /** Whether a resumed subscription starts with an empty update at its cursor. */
  readonly confirms?: boolean;
  /** See `Interest`. */
  readonly sharesRows?: boolean;
}

/** A result that is live is only read. */
export function query(state: State, request: QueryRequest, { interrupt }: Caller): QueryResult {
  return state.arrangements.meter.polling(interrupt, () => {
    const question = questionOf(state, request);
    const checked = queryOf(question, state.rules);
    const topic = state.subscribers.topics.find(question);
    if (topic) return resultOf(question, topic, state);
    return state.answer(question, false, checked).consume((answer) => resultOf(question, answer, state));
  });
}

export async function queryAsOf(state: State, request: QueryRequest, caller: Caller): Promise<QueryResult> {
  if (request.asOf === state.tx) return query(state, request, caller);
  const journey = await Journey.to(request.asOf!, questionOf(state, request), state);
  return state.arrangements.meter.polling(caller.interrupt, () => journey.result());
}

/** The state is free to change once this resolves, which may be long before the result does. */
export async function queryThrough(
  state: State,
  request: QueryRequest,
  caller: Caller,
): Promise<{ result: Promise<QueryResult> }> {
  const [time, { timeline, history, settings }] = [request.through!, state];
  const complete = (result: QueryResult): QueryResult => ({ ...result, frontier: time + 1 });
  const { moment } = timeline;
  if (moment && moment.frontier > time) {
    const asOf = moment.at <= time ? state.tx : await history.through(time, Date.now() - settings.retention);
    return { result: Promise.resolve(complete(await queryAsOf(state, { ...request, asOf }, caller))) };
  }
  queryOf(questionOf(state, request), state.rules);
  checkRoom(state);
  return { result: state.waiters.add(time, () => complete(query(state, request, caller)), caller.signal) };
}

export function subscribe(state: State, request: SubscribeRequest, outbox: Outbox, caller: Caller): void {
  const interest = interestOf(state, request, caller);
  state.arrangements.meter.polling(caller.interrupt, () =>
    state.subscribers.add({
      interest,
      outbox,
      begin: (subscriber, topic) => subscriber.snapshot(topic, topic.flow.answer.plan.factors),
    }),
  );
}

export async function resume(
  state: State,
  request: SubscribeRequest,
  outbox: Outbox,
  caller: Caller,
): Promise<void> {
  const [cursor, interest] = [request.after!, interestOf(state, request, caller)];
  const tx = readCursor(cursor, state.lineage, interest.question, state.settings.placeholderLineage);
  const journey = await Journey.to(tx, interest.question, state, interest.progress);
  state.arrangements.meter.polling(caller.interrupt, () =>
    // The answer that made the journey is held until the subscription has taken over its nodes.
    journey.missed(interest, ({ updates, cursorPrefix }) => {
      const begin = (_: unknown, __: unknown, prefix: string): void => {
        if (!cursor.endsWith(prefix.slice(state.lineage.length) + tx) || (cursorPrefix ?? prefix) !== prefix)
          throw outOfRange('the result is no longer cut into the factors that the cursor is from');
        const empty = { tx, cursor, snapshot: false, added: [], removed: [], warnings: [] };
        const confirmation = withFrontier(empty, journey.frontier);
        outbox.startWith(caller.confirms ? [confirmation, ...updates] : updates, cursor);
      };
      state.subscribers.add({ interest, outbox, begin });
    }),
  );
}

function interestOf(state: State, request: SubscribeRequest, { sharesRows = false }: Caller): Interest {
  checkRoom(state);
  return { question: questionOf(state, request), progress: request.progress, sharesRows };
}

function checkRoom({ subscribers, waiters, limits }: State): void {
  if (subscribers.size + waiters.size >= limits.subscriptions)
    throw overLimit('the database is at', limits, 'subscriptions', 'subscription');
}

export function questionOf(state: State, request: ExplainRequest | SubscribeRequest): Question {
  const { source, args } = request;
  const factorised = 'factorised' in request && request.factorised;
  return 'view' in source
    ? { text: state.views.textOf(source.view), args, factorised, view: source.view }
    : { text: source.text, args, factorised };
}
