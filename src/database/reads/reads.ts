import type { Meter } from '../../arrangements/index.js';
import {
  overLimit,
  type QueryRequest,
  type QueryResult,
  type SubscribeRequest,
} from '../../protocol/index.js';
import type { Outbox } from '../live/outbox.js';
import type { Subscribers } from '../live/subscribers.js';
import type { Views } from '../live/views.js';
import { outOfRange, withFrontier } from '../query/commit-point.js';
import { readCursor } from '../query/cursors.js';
import type { OneShotReads } from '../query/one-shot-reads.js';
import { queryOf, resultOf } from '../query/query-spec.js';
import type { Timeline } from '../time/timeline.js';
import type { WaitingReads } from '../time/waiting-reads.js';
import type { Caller } from './caller.js';
import { TimeTravel, type TimeTravelParts } from './time-travel.js';

interface Parts extends TimeTravelParts {
  readonly timeline: Timeline;
  readonly waitingReads: WaitingReads;
  readonly views: Views;
  readonly oneShotReads: OneShotReads;
  readonly subscribers: Subscribers;
}

/** Queries and new subscriptions, of the present and of the past. Each method must run between two commits. */
export class Reads {
  readonly #parts: Parts;
  readonly #meter: Meter;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#meter = parts.context.arrangements.meter;
  }

  /** Reads the query's live result if there is one, and otherwise evaluates the query once. */
  query(request: QueryRequest, { interrupt }: Caller): QueryResult {
    const { head, views, results, oneShotReads } = this.#parts;
    return this.#meter.polling(interrupt, () => {
      const spec = views.specOf(request);
      const live = results.find(spec);
      return live ? resultOf(spec, live, head) : oneShotReads.query(spec);
    });
  }

  async queryAsOf(request: QueryRequest, caller: Caller): Promise<QueryResult> {
    if (request.asOf === this.#parts.head.tx) return this.query(request, caller);
    const travel = await TimeTravel.to(request.asOf!, this.#parts.views.specOf(request), this.#parts);
    return this.#meter.polling(caller.interrupt, () => travel.result());
  }

  /** Queries at an event time. Commits resume when the outer promise resolves, while `result` waits for the frontier. */
  async queryThrough(request: QueryRequest, caller: Caller): Promise<{ result: Promise<QueryResult> }> {
    const { context, head, views, timeline, history, waitingReads, settings } = this.#parts;
    const [time, { moment }] = [request.through!, timeline];
    const complete = (result: QueryResult): QueryResult => ({ ...result, frontier: time + 1 });
    if (moment && moment.frontier > time) {
      const asOf = moment.at <= time ? head.tx : await history.through(time, Date.now() - settings.retention);
      return { result: Promise.resolve(complete(await this.queryAsOf({ ...request, asOf }, caller))) };
    }
    queryOf(views.specOf(request), context.rules);
    this.#checkRoom();
    return { result: waitingReads.add(time, () => complete(this.query(request, caller)), caller.signal) };
  }

  /** Starts a subscription with a snapshot, or with the updates since its cursor. */
  async subscribe(request: SubscribeRequest, outbox: Outbox, caller: Caller): Promise<void> {
    const { head, views, subscribers, settings } = this.#parts;
    const [{ after: cursor, progress }, { interrupt, confirms, sharesRows = false }] = [request, caller];
    this.#checkRoom();
    const options = { spec: views.specOf(request), progress, sharesRows };
    if (cursor === undefined)
      return this.#meter.polling(interrupt, () =>
        subscribers.add(options, outbox, ({ subscriber, result }) => subscriber.snapshot(result)),
      );
    const tx = readCursor(cursor, options.spec, head.logId, settings.placeholderLogId);
    const travel = await TimeTravel.to(tx, options.spec, this.#parts, progress);
    const empty = { tx, cursor, snapshot: false, added: [], removed: [], warnings: [] };
    const confirmation = confirms ? [withFrontier(empty, travel.frontier)] : [];
    this.#meter.polling(interrupt, () =>
      travel.withMissedUpdates(options, (missed) =>
        subscribers.add(options, outbox, ({ subscriber }) => {
          const prefix = subscriber.origin.cursorPrefix;
          if (
            !cursor.endsWith(prefix.slice(head.logId.length) + tx) ||
            (missed.cursorPrefix ?? prefix) !== prefix
          )
            throw outOfRange('the result is no longer cut into the factors that the cursor is from');
          outbox.startWith([...confirmation, ...missed.updates], cursor);
        }),
      ),
    );
  }

  #checkRoom(): void {
    const { subscribers, waitingReads, settings } = this.#parts;
    if (subscribers.size + waitingReads.size >= settings.limits.subscriptions)
      throw overLimit('the database is at', settings.limits, 'subscriptions', 'subscription');
  }
}
