// Queries and subscriptions, of the present and of the past. Each runs between two transactions.
import type { Interrupt } from '../../arrangements/index.js';
import {
  type ExplainRequest,
  overLimit,
  type QueryRequest,
  type QueryResult,
  type SubscribeRequest,
} from '../../protocol/index.js';
import { readCursor } from '../query/cursors.js';
import { outOfRange } from '../history/history.js';
import { TimeTravel } from './time-travel.js';
import type { Outbox } from '../live/outbox.js';
import { queryOf, type QuerySpec, resultOf, withFrontier } from '../query/query-spec.js';
import type { State } from '../state.js';
import type { Interest } from '../live/subscriber.js';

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
    const spec = specOf(state, request);
    const checked = queryOf(spec, state.rules);
    const topic = state.subscribers.topics.find(spec);
    if (topic) return resultOf(spec, topic, state);
    return state.answer(spec, false, checked).consume((answer) => resultOf(spec, answer, state));
  });
}

export async function queryAsOf(state: State, request: QueryRequest, caller: Caller): Promise<QueryResult> {
  if (request.asOf === state.tx) return query(state, request, caller);
  const travel = await TimeTravel.to(request.asOf!, specOf(state, request), state);
  return state.arrangements.meter.polling(caller.interrupt, () => travel.result());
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
  queryOf(specOf(state, request), state.rules);
  checkRoom(state);
  return {
    result: state.waitingReads.add(time, () => complete(query(state, request, caller)), caller.signal),
  };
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
  const tx = readCursor(cursor, state.logId, interest.spec, state.settings.placeholderLogId);
  const travel = await TimeTravel.to(tx, interest.spec, state, interest.progress);
  state.arrangements.meter.polling(caller.interrupt, () =>
    // The answer that made the travel is held until the subscription has taken over its nodes.
    travel.missed(interest, ({ updates, cursorPrefix }) => {
      const begin = (_: unknown, __: unknown, prefix: string): void => {
        if (!cursor.endsWith(prefix.slice(state.logId.length) + tx) || (cursorPrefix ?? prefix) !== prefix)
          throw outOfRange('the result is no longer cut into the factors that the cursor is from');
        const empty = { tx, cursor, snapshot: false, added: [], removed: [], warnings: [] };
        const confirmation = withFrontier(empty, travel.frontier);
        outbox.startWith(caller.confirms ? [confirmation, ...updates] : updates, cursor);
      };
      state.subscribers.add({ interest, outbox, begin });
    }),
  );
}

function interestOf(state: State, request: SubscribeRequest, { sharesRows = false }: Caller): Interest {
  checkRoom(state);
  return { spec: specOf(state, request), progress: request.progress, sharesRows };
}

function checkRoom({ subscribers, waitingReads, limits }: State): void {
  if (subscribers.size + waitingReads.size >= limits.subscriptions)
    throw overLimit('the database is at', limits, 'subscriptions', 'subscription');
}

export function specOf(state: State, request: ExplainRequest | SubscribeRequest): QuerySpec {
  const { source, args } = request;
  const factorised = 'factorised' in request && request.factorised;
  return 'view' in source
    ? { text: state.views.textOf(source.view), args, factorised, view: source.view }
    : { text: source.text, args, factorised };
}
