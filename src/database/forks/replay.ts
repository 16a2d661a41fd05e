// Takes a fork back and forth through its database's history, and collects the updates that subscribers get on the way.
import { type FactflowError, toFactflowError, type Update } from '../../protocol/index.js';
import { HistoryChanges } from '../history/changes.js';
import { entriesIn, type Entry, type PageContent, type Position } from '../history/page.js';
import { MergedUpdates } from '../live/merged-updates.js';
import type { SubscriberOptions, UpdateQueue } from '../live/subscriber.js';
import { type Footprint, isIn } from '../query/footprint.js';
import type { State } from '../state.js';
import { ruleNamesIn, rulesBefore, withSources } from '../transactions/schema-change.js';
import { type Failure, toFailure } from './channel.js';

/** A subscription that is not to a view, and has missed more commits than this, catches up in one update. */
const MAX_REPLAYED_COMMITS = 1024;
/** Once the missed updates hold this many rows, the rest are merged into one. Each update also counts as a few rows. */
const [MAX_REPLAYED_ROWS, ROWS_PER_UPDATE] = [5_000_000, 4];

/** A subscriber that wants the updates after the commit `from`, up to the commit `until`. */
export interface Follower extends SubscriberOptions {
  readonly from: Position;
  readonly until: number;
  /** Whether the updates start with a snapshot at `from`. */
  readonly needsSnapshot: boolean;
}

export interface Missed {
  readonly updates: Update[];
  readonly failure?: Failure;
}

export class Replay {
  readonly #state: State;
  readonly #footprint: Footprint;
  /** The commits that have been appended and not yet passed by `advance`, oldest first. */
  #entries: Entry[] = [];
  #bytes = 0;
  #backlogs: Backlog[] = [];
  /** The followers that have yet to start, latest first, and those that have started and not ended. */
  readonly #waiting: Backlog[] = [];
  readonly #following = new Set<Backlog>();

  constructor(state: State, footprint: Footprint) {
    [this.#state, this.#footprint] = [state, footprint];
  }

  /** Adds the commits of a page that are after `after`, up to `until`. */
  append(page: PageContent, after: number, until: number): void {
    this.#state.context.arrangements.heapBudget.expect(page.bytes, (this.#bytes += page.bytes));
    for (const entry of entriesIn(page)) if (entry.tx > after && entry.tx <= until) this.#entries.push(entry);
  }

  /** Undoes all the commits that have been appended. */
  rewind(to: Position): void {
    const { context, schema } = this.#state;
    const changes = this.#entries.flatMap(({ schemaChange }) => schemaChange ?? []);
    const names = changes.flatMap(({ after }) => ruleNamesIn(after));
    schema.redefine(rulesBefore(context.rules, changes), names);
    this.#commit(
      (facts) => facts.undo(this.#entries),
      to,
      changes.some(({ after }) => after.attributes),
    );
  }

  /** Redoes the commits that have been appended. The new followers must start at commits that this passes. */
  advance(to: Position, followers: readonly Follower[]): void {
    const entries = this.#entries;
    const relevant = entries.filter((entry) => this.#isRelevant(entry));
    const added = followers.map((follower) => new Backlog(follower, mustMerge(follower, relevant)));
    for (const backlog of added) this.#backlogs.push(backlog);
    for (const backlog of added.sort((a, b) => b.follower.from.tx - a.follower.from.tx))
      this.#waiting.push(backlog);
    let next = 0;
    const stops = followers.flatMap(({ from, until }) => [from.tx, until]).filter((tx) => tx < to.tx);
    for (const stop of [...new Set(stops)].sort((a, b) => a - b).concat(to.tx)) {
      const first = next;
      while (entries[next]?.tx <= stop) next++;
      this.#redo(entries.slice(first, next));
      this.#startAndEnd(stop);
    }
    [this.#state.head.tx, this.#state.timeline.moment] = [to.tx, to.moment];
    [this.#entries, this.#bytes] = [[], 0];
  }

  reset(): void {
    [this.#entries, this.#bytes, this.#backlogs] = [[], 0, []];
    this.#following.clear();
  }

  /** The updates of every follower so far, in the order in which the followers were given. */
  missed(): Missed[] {
    return this.#backlogs.map((backlog) => backlog.finish());
  }

  /** Commits run one by one if a follower wants an update for each. Otherwise only schema changes separate them. */
  #redo(entries: readonly Entry[]): void {
    const following = [...this.#following];
    const isOneByOne = following.some(({ isMerged }) => !isMerged);
    const wantsProgress = following.some(({ follower }) => follower.progress);
    let batch: Entry[] = [];
    const commit = (): void => {
      const [last, { context, schema }] = [batch.at(-1), this.#state];
      const after = last?.schemaChange?.after;
      if (after?.rules) schema.redefine(withSources(context.rules, after.rules), ruleNamesIn(after));
      if (last) this.#commit((facts) => facts.redo(batch), last, after?.attributes !== undefined);
      batch = [];
    };
    for (const entry of entries) {
      if (!wantsProgress && !this.#isRelevant(entry)) continue;
      batch.push(entry);
      if (isOneByOne || entry.schemaChange) commit();
    }
    commit();
  }

  #commit(
    write: (facts: HistoryChanges) => HistoryChanges,
    at: Partial<Position>,
    isRedeclared: boolean,
  ): void {
    const [state, { arrangements }] = [this.#state, this.#state.context];
    const scope = arrangements.openScope();
    const attributes = write(new HistoryChanges(arrangements, this.#footprint, scope)).seal();
    [state.head.tx, state.timeline.moment] = [at.tx! - 1, at.moment];
    state.commitChanges(attributes, isRedeclared);
    scope.release();
    state.cleanUp();
    arrangements.meter.poll();
  }

  #startAndEnd(tx: number): void {
    const { head, timeline, subscribers } = this.#state;
    while (this.#waiting.at(-1)?.follower.from.tx === tx) {
      const backlog = this.#waiting.pop()!;
      const { from, needsSnapshot } = backlog.follower;
      [head.tx, timeline.moment] = [tx, from.moment];
      try {
        subscribers.add(backlog.follower, backlog, ({ subscriber, result }) => {
          if (needsSnapshot) subscriber.snapshot(result);
        });
        this.#following.add(backlog);
      } catch (error) {
        backlog.end(toFactflowError(error));
      }
    }
    for (const backlog of this.#following) {
      if (backlog.follower.until > tx) continue;
      this.#following.delete(backlog);
      subscribers.remove(backlog);
    }
  }

  #isRelevant({ schemaChange, changes }: Entry): boolean {
    return schemaChange !== undefined || changes.some(({ attribute }) => isIn(this.#footprint, attribute));
  }
}

function mustMerge(
  { spec, progress, from, until, needsSnapshot }: Follower,
  relevant: readonly Entry[],
): boolean {
  if (needsSnapshot || progress || spec.view !== undefined) return false;
  return countUpTo(relevant, until) - countUpTo(relevant, from.tx) > MAX_REPLAYED_COMMITS;
}

function countUpTo(entries: readonly Entry[], tx: number): number {
  let [low, high] = [0, entries.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (entries[middle].tx <= tx) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Collects one follower's updates. Those past `MAX_REPLAYED_ROWS` are merged into one. */
class Backlog implements UpdateQueue {
  readonly follower: Follower;
  /** Whether all the updates are merged into one. */
  readonly isMerged: boolean;
  readonly #updates: Update[] = [];
  #rows = 0;
  #rest: MergedUpdates | undefined;
  #failure: Failure | undefined;

  constructor(follower: Follower, isMerged: boolean) {
    [this.follower, this.isMerged] = [follower, isMerged];
  }

  push(update: Update): void {
    if (this.isMerged || this.#rows > MAX_REPLAYED_ROWS)
      return (this.#rest ??= new MergedUpdates()).merge(update);
    this.#updates.push(update);
    if (!update.snapshot) this.#rows += ROWS_PER_UPDATE + update.added.length + update.removed.length;
  }

  end(failure?: FactflowError): void {
    this.#failure ??= failure && toFailure(failure);
  }

  finish(): Missed {
    const rest = this.#rest?.toUpdate();
    const isEmpty = !rest || rest.added.length + rest.removed.length + rest.warnings.length === 0;
    const updates = isEmpty && !(rest && this.follower.progress) ? this.#updates : [...this.#updates, rest];
    return { updates, failure: this.#failure };
  }
}
