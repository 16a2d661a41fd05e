import {
  type Batch,
  type Explanation,
  type ExplainRequest,
  type Impact,
  type Proof,
  type QueryRequest,
  type QueryResult,
  type SubscribeRequest,
  toFactflowError,
  type WhyRequest,
} from '../../protocol/index.js';
import type { TaskQueue } from '../commit/task-queue.js';
import { Adoptions } from '../forks/adoptions.js';
import { Forks } from '../forks/forks.js';
import { IndexBuilder } from '../forks/index-builder.js';
import { Replays } from '../forks/replays.js';
import { Outbox } from '../live/outbox.js';
import type { Caller } from '../query/caller.js';
import type { State } from '../state.js';
import { TentativeReads } from '../tentative/tentative-reads.js';
import { Attempts } from './attempts.js';
import { type Later, Queries } from './queries.js';
import { Subscriptions } from './subscriptions.js';
import { ViewStarts } from './view-starts.js';

/** Turns each read into a task in the queue. The task fixes the commit that the read sees, and may hand it to a fork. */
export class Reads {
  readonly viewStarts: ViewStarts;
  readonly #state: State;
  readonly #queue: TaskQueue;
  readonly #forks: Forks;
  readonly #indexes: IndexBuilder;
  readonly #queries: Queries;
  readonly #subscriptions: Subscriptions;
  readonly #tentative: TentativeReads;
  /** The calls whose tasks have run, and whose answers are still to come. */
  readonly #unanswered = new Set<Promise<unknown>>();

  constructor(state: State, queue: TaskQueue) {
    [this.#state, this.#queue] = [state, queue];
    const forks = (this.#forks = new Forks(state, queue));
    const indexes = (this.#indexes = new IndexBuilder(state.context.arrangements, queue));
    const adoptions = new Adoptions({ state, queue, forks, indexes });
    const attempts = new Attempts(state, queue, forks);
    const viewStarts = (this.viewStarts = new ViewStarts(state, queue, adoptions, attempts));
    const parts = { state, attempts, forks, adoptions, viewStarts };
    this.#queries = new Queries(parts);
    this.#subscriptions = new Subscriptions({ ...parts, queue, replays: new Replays(state, forks) });
    this.#tentative = new TentativeReads(state);
  }

  query(request: QueryRequest, caller: Caller): Promise<QueryResult> {
    const [queue, queries, { asOf, through, tentative }] = [this.#queue, this.#queries, request];
    if (through !== undefined) return this.#later(() => queries.through(request, caller));
    if (asOf !== undefined) return this.#later(() => queries.past(request, asOf, caller));
    return queue.read(() =>
      this.track(
        tentative && this.#state.timeline.hasEventsWaiting
          ? this.#tentative.query(request, caller)
          : queries.present(request, caller),
      ),
    );
  }

  /** Never throws for an invalid query: the error is thrown when the first update is read. */
  subscribe(request: SubscribeRequest, caller: Caller): Outbox {
    const [queue, { subscribers, settings }] = [this.#queue, this.#state];
    const outbox: Outbox = new Outbox(settings.limits, () =>
      queue.betweenCommits(() =>
        request.tentative ? this.#tentative.remove(outbox) : subscribers.remove(outbox),
      ),
    );
    this.#later(async () => {
      if (outbox.ended) return { result: undefined };
      if (request.tentative) return { result: this.#tentative.subscribe(request, outbox, caller) };
      return this.#subscriptions.open(request, outbox, caller);
    }).catch((error: unknown) => outbox.end(toFactflowError(error)));
    return outbox;
  }

  explain(request: ExplainRequest): Promise<Explanation> {
    return this.#queue.read(() => this.#queries.explain(request));
  }

  why(request: WhyRequest, caller: Caller): Promise<Proof> {
    return this.#queue.read(() => this.track(this.#queries.why(request, caller)));
  }

  impact(retraction: Batch, caller: Caller): Promise<Impact> {
    return this.#queue.read(() => this.track(this.#queries.impact(retraction, caller)));
  }

  /** Makes `close` wait for an answer. */
  track<T>(answer: T | Promise<T>): T | Promise<T> {
    if (!(answer instanceof Promise)) return answer;
    const settled: Promise<unknown> = answer
      .catch(() => undefined)
      .then(() => this.#unanswered.delete(settled));
    this.#unanswered.add(settled);
    return answer;
  }

  /** Waits for the answers to earlier calls, and then stops the work that nobody waits for. */
  async close(): Promise<void> {
    this.#subscriptions.stop();
    while (this.#unanswered.size > 0) await Promise.all(this.#unanswered);
    this.#indexes.stop();
    this.viewStarts.stop();
    await Promise.all([this.#forks.close(), this.#tentative.close()]);
  }

  async #later<T>(begin: () => Promise<Later<T>>): Promise<T> {
    const { result } = await this.#queue.readAsync(async () => ({
      result: this.track((await begin()).result),
    }));
    return result;
  }
}
