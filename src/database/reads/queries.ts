import {
  type Batch,
  type Explanation,
  type ExplainRequest,
  type Impact,
  overLimit,
  type Proof,
  type QueryRequest,
  type QueryResult,
  STEP_WIDTH,
  unflattenProof,
  type WhyRequest,
} from '../../protocol/index.js';
import type { Adoptions } from '../forks/adoptions.js';
import type { Fork } from '../forks/fork.js';
import type { Call } from '../forks/channel.js';
import type { ForkRequest, Forks } from '../forks/forks.js';
import { entriesOf, type Position } from '../history/page.js';
import type { Caller } from '../query/caller.js';
import { type CommitPoint, withFrontier } from '../query/commit-point.js';
import { footprintOfBatch, footprintOfQuery, isIn } from '../query/footprint.js';
import { callsAny, queryOf, type QuerySpec, resultOf } from '../query/query-spec.js';
import type { State } from '../state.js';
import { ruleNamesIn, rulesBefore } from '../transactions/schema-change.js';
import type { Attempts } from './attempts.js';
import { explain } from './insight/explain.js';
import { why } from './insight/why.js';
import { type Overlay, queryOverlay } from './overlay.js';
import type { ViewStarts } from './view-starts.js';

/** A larger transaction, or more history than this, takes too long to apply and roll back between two commits. */
const [MAX_OVERLAY_OPERATIONS, MAX_OVERLAY_BYTES] = [2 ** 14, 2 ** 19];

export interface ReadParts {
  readonly state: State;
  readonly attempts: Attempts;
  readonly forks: Forks;
  readonly adoptions: Adoptions;
  readonly viewStarts: ViewStarts;
}

/** A result that may still be on its way. Later calls wait only for the outer promise. */
export interface Later<T> {
  readonly result: T | Promise<T>;
}

/** Reads that give one answer. Each method must be called between commits, and returns a promise if the read moves. */
export class Queries {
  readonly #parts: ReadParts;

  constructor(parts: ReadParts) {
    this.#parts = parts;
  }

  /** Reads the query's live result if there is one, and otherwise evaluates the query once. */
  present(request: QueryRequest, caller: Caller): QueryResult | Promise<QueryResult> {
    const { state, adoptions } = this.#parts;
    const { head, views, results, oneShotReads } = state;
    const spec = views.specOf(request);
    if (request.with) return this.#whatIf(spec, request.with, caller);
    const result = this.#attempt(spec, caller, () => {
      const live = results.find(spec);
      return live ? resultOf(spec, live, head) : oneShotReads.query(spec);
    });
    return (
      result ?? this.#onFork(spec, caller, { at: state.position, isLong: true, after: adoptions.of(spec) })
    );
  }

  async past(request: QueryRequest, tx: number, caller: Caller): Promise<Later<QueryResult>> {
    const { context, head, history, views, settings } = this.#parts.state;
    if (tx === head.tx) return { result: this.present(request, caller) };
    const spec = views.specOf(request);
    await history.require(tx, head.tx, Date.now() - settings.retention);
    const [changes, moment] = [await history.ruleChangesSince(tx), await history.momentOf(tx)];
    const query = queryOf(spec, rulesBefore(context.rules, changes));
    const [footprint, at] = [footprintOfQuery(query), { tx, moment }];
    const isRedefined = callsAny(query, new Set(changes.flatMap(({ after }) => ruleNamesIn(after))));
    if (request.with)
      return { result: this.#onFork(spec, caller, { at, batch: this.#checked(request.with) }) };
    if (!isRedefined && history.isUnchangedSince(tx, footprint))
      return { result: Promise.resolve(this.present(request, caller)).then((result) => datedAt(result, at)) };
    const pages = history.pagesSince(tx, head.tx, footprint);
    if (pages.reduce((sum, { bytes }) => sum + bytes, 0) > MAX_OVERLAY_BYTES)
      return { result: this.#onFork(spec, caller, { at }) };
    const undone = (await Promise.all(pages.map(entriesOf))).flat().filter((entry) => entry.tx > tx);
    return { result: this.#overlaid(spec, caller, at, { undone }, query) };
  }

  /** Queries at an event time, and waits for the frontier to pass it if need be. */
  async through(request: QueryRequest, caller: Caller): Promise<Later<QueryResult>> {
    const { context, head, views, timeline, history, waitingReads, settings } = this.#parts.state;
    const [time, { moment }] = [request.through!, timeline];
    const complete = async (result: QueryResult | Promise<QueryResult>): Promise<QueryResult> => ({
      ...(await result),
      frontier: time + 1,
    });
    if (moment && moment.frontier > time) {
      const tx = moment.at <= time ? head.tx : await history.through(time, Date.now() - settings.retention);
      return { result: complete((await this.past(request, tx, caller)).result) };
    }
    queryOf(views.specOf(request), context.rules);
    this.#parts.state.checkRoomForReader();
    return { result: waitingReads.add(time, () => complete(this.present(request, caller)), caller.signal) };
  }

  explain(request: ExplainRequest): Explanation {
    const { state } = this.#parts;
    const spec = state.views.specOf(request);
    this.#attempt(spec, {}, () => undefined);
    return explain(state, spec);
  }

  why(request: WhyRequest, caller: Caller): Proof | Promise<Proof> {
    const { state, attempts } = this.#parts;
    const needs = { at: state.position, specs: [{ text: request.text, args: request.args }], isLong: true };
    return (
      attempts.run(caller, () => why(state.context, request)) ??
      this.#fork(needs, caller, async (call) => unflattenProof(await call('why', request)))
    );
  }

  async impact(retraction: Batch, caller: Caller): Promise<Impact> {
    const { state } = this.#parts;
    const views = state.views.materialised.filter((spec) => {
      const footprint = footprintOfQuery(queryOf(spec, state.context.rules));
      return retraction.attributes.some((name) => isIn(footprint, name));
    });
    const needs = { at: state.position, specs: views };
    const ask = (call: Call<Fork>): Promise<Impact['views']> => call('impact', { views, retraction });
    return { tx: needs.at.tx, views: views.length > 0 ? await this.#fork(needs, caller, ask) : [] };
  }

  #whatIf(spec: QuerySpec, batch: Batch, caller: Caller): QueryResult | Promise<QueryResult> {
    const { context, position: at } = this.#parts.state;
    const query = queryOf(spec, context.rules);
    return this.#checked(batch).steps.length > MAX_OVERLAY_OPERATIONS * STEP_WIDTH
      ? this.#onFork(spec, caller, { at, batch })
      : this.#overlaid(spec, caller, at, { batch }, query);
  }

  #checked(batch: Batch): Batch {
    const { limits } = this.#parts.state.settings;
    if (batch.steps.length / STEP_WIDTH <= limits.transactionOperations) return batch;
    throw overLimit('the transaction is larger than', limits, 'transactionOperations', 'operation');
  }

  /** An overlay evaluates the query from scratch. For a large live result, it costs less to copy and update that. */
  #overlaid(
    spec: QuerySpec,
    caller: Caller,
    at: Position,
    overlay: Overlay,
    query: ReturnType<typeof queryOf>,
  ): QueryResult | Promise<QueryResult> {
    const { state, attempts } = this.#parts;
    const needs = { at, batch: 'batch' in overlay ? overlay.batch : undefined };
    if (state.results.find(spec)?.isWorthCopying) return this.#onFork(spec, caller, needs);
    const attempt = attempts.run(caller, () => ({
      result: queryOverlay(state, overlay, { spec, query, at: pointOf(at) }),
    }));
    return attempt?.result ?? this.#onFork(spec, caller, { ...needs, isLong: !attempt });
  }

  /** Starts the query's view if it has one, and then runs `read`. Returns undefined if the read must move. */
  #attempt<T>({ view }: QuerySpec, caller: Caller, read: () => T): T | undefined {
    const { state, attempts, viewStarts } = this.#parts;
    if (view === undefined) return attempts.run(caller, read);
    let hasStarted = false;
    try {
      return attempts.run(caller, () => {
        hasStarted = state.views.start(view);
        return hasStarted ? read() : undefined;
      });
    } finally {
      if (!hasStarted) viewStarts.continueAfterRead(view);
    }
  }

  #onFork(
    spec: QuerySpec,
    caller: Caller,
    { batch, ...needs }: Pick<ForkRequest, 'at' | 'isLong' | 'after'> & { batch?: Batch },
  ): Promise<QueryResult> {
    const request = { ...needs, specs: [spec], footprint: batch && footprintOfBatch(batch) };
    return this.#fork(request, caller, (call) => call('query', { spec, batch }));
  }

  #fork<T>(
    needs: Omit<ForkRequest, 'kind'>,
    caller: Caller,
    ask: (call: Call<Fork>) => Promise<T>,
  ): Promise<T> {
    caller.onPlaced?.();
    return this.#parts.forks.run({ kind: 'query', ...needs, interrupt: caller.interrupt }, ({ call }) =>
      ask(call),
    );
  }
}

function pointOf({ tx, moment }: Position): CommitPoint {
  return { tx, frontier: moment?.frontier };
}

function datedAt({ columns, rows, warnings }: QueryResult, { tx, moment }: Position): QueryResult {
  return withFrontier({ tx, columns, rows, warnings }, moment?.frontier);
}
