// Opens subscriptions. Each is attached to its live result at some commit. If it should have started earlier, because
// it has a cursor or because its result took long to evaluate, its outbox is held until a fork has found the updates
// in between.
import type { Interrupt } from '../../arrangements/index.js';
import {
  cancelled,
  closed,
  type SubscribeRequest,
  toFactflowError,
  type Update,
} from '../../protocol/index.js';
import { runInSlices } from '../commit/slices.js';
import type { TaskQueue } from '../commit/task-queue.js';
import { fromFailure } from '../forks/channel.js';
import type { Follower, Missed } from '../forks/replay.js';
import type { Replays } from '../forks/replays.js';
import type { Position } from '../history/page.js';
import type { SavedPlan } from '../live/live-results.js';
import type { Outbox } from '../live/outbox.js';
import type { SharedDraft } from '../live/shared-plan.js';
import type { SubscriberOptions } from '../live/subscriber.js';
import { type OpenSubscription, viewDropped } from '../live/subscribers.js';
import type { Caller } from '../query/caller.js';
import { outOfRange, withFrontier } from '../query/commit-point.js';
import { readCursor } from '../query/cursors.js';
import { footprintOfPlan } from '../query/footprint.js';
import { queryOf, type QuerySpec } from '../query/query-spec.js';
import type { Later, ReadParts } from './queries.js';

/** A subscription that is being opened. */
interface Opening {
  readonly options: SubscriberOptions;
  readonly outbox: Outbox;
  readonly caller: Caller;
  /** Throws once the subscription is no longer wanted. */
  readonly interrupt: Interrupt;
  readonly cursor: string | undefined;
  /** The commit of the cursor, or else that of the snapshot. */
  readonly from: Position;
}

export class Subscriptions {
  readonly #parts: ReadParts & { readonly replays: Replays; readonly queue: TaskQueue };
  /** Starts each of the subscriptions that wait to resume. */
  readonly #resuming: (() => void)[] = [];
  #resumed = Promise.resolve();
  #isStopped = false;

  constructor(parts: ReadParts & { readonly replays: Replays; readonly queue: TaskQueue }) {
    this.#parts = parts;
  }

  /** Must be called between commits. `result` resolves once the first updates are in the outbox, and never rejects. */
  async open(request: SubscribeRequest, outbox: Outbox, caller: Caller): Promise<Later<void>> {
    const { state } = this.#parts;
    const [{ after: cursor, progress }, { head, history, settings }] = [request, state];
    state.checkRoomForReader();
    const options = { spec: state.views.specOf(request), progress, sharesRows: caller.sharesRows ?? false };
    const tx =
      cursor === undefined
        ? head.tx
        : readCursor(cursor, options.spec, head.logId, settings.placeholderLogId);
    if (tx !== head.tx) await history.require(tx, head.tx, Date.now() - settings.retention);
    const from = tx === head.tx ? state.position : { tx, moment: await history.momentOf(tx) };
    const opening = {
      options,
      outbox,
      caller,
      cursor,
      from,
      interrupt: this.#interruptOf(options.spec, outbox, caller),
    };
    const missed = cursor === undefined ? this.#start(opening) : this.#resume(opening);
    if (!missed) return { result: undefined };
    outbox.hold(cursor);
    caller.onPlaced?.();
    return { result: this.#deliver(opening, missed) };
  }

  /** Ends the subscriptions whose results are still being evaluated. */
  stop(): void {
    this.#isStopped = true;
  }

  /** A cursor fixes a subscription's updates whenever it starts. So commits need not wait for a crowd that resumes. */
  #resume(opening: Opening): Promise<Missed> {
    const started = new Promise<{ missed: Promise<Missed> }>((resolve, reject) => {
      const start = (): void => {
        try {
          opening.interrupt();
          resolve({ missed: this.#start(opening)! });
        } catch (error) {
          reject(toFactflowError(error));
        }
      };
      if (this.#resuming.push(start) === 1) this.#resumed = runInSlices(this.#parts.queue, this.#resumeAll());
    });
    return this.#whileDetached(opening, started).then(({ missed }) => missed);
  }

  *#resumeAll(): Generator<void> {
    for (const start of this.#resuming) yield start();
    this.#resuming.length = 0;
  }

  /** Counts a subscription that is not attached yet, and keeps the history that it will need. */
  #whileDetached<T>({ from }: Opening, attaching: Promise<T>): Promise<T> {
    const { state } = this.#parts;
    const unpin = state.history.pin(from.tx);
    state.readersElsewhere++;
    return attaching.finally(() => {
      unpin();
      state.readersElsewhere--;
    });
  }

  #interruptOf({ view }: QuerySpec, outbox: Outbox, caller: Caller): Interrupt {
    const { views } = this.#parts.state;
    const text = view && views.definitionOf(view)!.text;
    return () => {
      caller.interrupt?.();
      if (outbox.isAbandoned) throw cancelled();
      if (view && !outbox.ended && views.definitionOf(view)?.text !== text) throw viewDropped(view);
    };
  }

  /** Returns undefined if the outbox has its snapshot already. */
  #start(opening: Opening): Promise<Missed> | undefined {
    const { state, attempts, adoptions, viewStarts } = this.#parts;
    const [{ spec }, { caller, cursor }] = [opening.options, opening];
    queryOf(spec, state.context.rules);
    let attached: OpenSubscription | undefined;
    try {
      attached = attempts.run(caller, () =>
        (spec.view === undefined || state.views.start(spec.view)) && !adoptions.of(spec)
          ? this.#attach(opening, cursor === undefined)
          : undefined,
      );
    } finally {
      viewStarts.continueAfterRead(spec.view);
      for (let draft; (draft = state.results.nextDraft());) void this.#regroup(draft);
    }
    if (attached && cursor === undefined) return undefined;
    // A result that is live already needs no adoption. Only its snapshot has proved long.
    attached ??= state.results.find(spec) && this.#attach(opening, false);
    return attached ? this.#replay(opening, attached) : this.#adopt(opening);
  }

  #attach(
    { options, outbox, cursor, from }: Opening,
    withSnapshot: boolean,
    saved?: SavedPlan,
  ): OpenSubscription {
    const { head, subscribers } = this.#parts.state;
    const begin = ({ subscriber, result }: OpenSubscription): void => {
      if (withSnapshot) subscriber.snapshot(result);
      if (cursor?.endsWith(subscriber.origin.cursorPrefix.slice(head.logId.length) + from.tx) === false)
        throw otherFactors();
    };
    return subscribers.add(options, outbox, begin, saved);
  }

  /** The updates from the opening's commit up to now. */
  #replay(opening: Opening, { result, subscriber }: OpenSubscription): Promise<Missed> {
    const [{ state, replays }, follower] = [this.#parts, followerOf(opening, this.#parts.state.head.tx)];
    const { needsSnapshot, progress, from, until } = follower;
    const footprint = footprintOfPlan(result.plan.running.plan);
    if (
      !needsSnapshot &&
      (from.tx === until || (!progress && state.history.isUnchangedSince(from.tx, footprint)))
    )
      return Promise.resolve({ updates: [] });
    const checked = (missed: Missed): Missed => {
      if (missed.updates[0]?.cursor.startsWith(subscriber.origin.cursorPrefix) === false)
        throw otherFactors();
      return missed;
    };
    const crowd = (): Promise<void> =>
      this.#parts.queue.betweenCommits(() => undefined).then(() => this.#resumed);
    return replays.missedBy(follower, footprint, opening.interrupt, crowd).then(checked);
  }

  async #adopt(opening: Opening): Promise<Missed> {
    const interrupt = (): void => {
      if (this.#isStopped) void opening.outbox.close();
      opening.interrupt();
    };
    // The adoption's fork starts at the present, so a cursor needs a replay of its own afterwards.
    const follower = opening.cursor === undefined ? followerOf(opening, Infinity) : undefined;
    let replayed: Promise<Missed> | undefined;
    const adopt = (saved: SavedPlan): void => {
      const attached = this.#attach(opening, false, saved);
      replayed = follower ? undefined : this.#replay(opening, attached);
      replayed?.catch(() => undefined);
    };
    const adopted = this.#parts.adoptions.result(opening.options.spec, { follower, interrupt, adopt });
    return (await this.#whileDetached(opening, adopted)) ?? replayed!;
  }

  async #deliver(opening: Opening, missed: Promise<Missed>): Promise<void> {
    const { outbox, cursor } = opening;
    try {
      const { updates, failure } = await missed;
      if (failure) throw fromFailure(failure);
      outbox.startWith([...this.#confirmation(opening), ...updates], cursor);
    } catch (error) {
      outbox.abandon(toFactflowError(error));
    }
  }

  #confirmation({ caller, cursor, from: { tx, moment } }: Opening): Update[] {
    if (cursor === undefined || !caller.confirms) return [];
    return [
      withFrontier({ tx, cursor, snapshot: false, added: [], removed: [], warnings: [] }, moment?.frontier),
    ];
  }

  /** Starts a shared plan in a fork. Its members keep their own plans until then, and for good if it fails. */
  async #regroup(draft: SharedDraft): Promise<void> {
    const { state, adoptions, queue } = this.#parts;
    const interrupt = (): void => {
      if (this.#isStopped) throw closed();
      if (!state.results.isWanted(draft)) throw cancelled();
    };
    const adopt = (saved: SavedPlan): void => state.results.adoptShared(draft, saved);
    await adoptions.sharedPlan(draft, { interrupt, adopt }).catch(() => undefined);
    for (const result of await queue.betweenCommits(() => state.results.finishRegroup(draft)))
      if (!this.#isStopped) await queue.betweenCommits(() => state.results.moveToSharedPlan(result));
  }
}

function followerOf({ options, cursor, from }: Opening, until: number): Follower {
  return { ...options, from, until, needsSnapshot: cursor === undefined };
}

function otherFactors(): Error {
  return outOfRange('the result is no longer cut into the factors that the cursor is from');
}
