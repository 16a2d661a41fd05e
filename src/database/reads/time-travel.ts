// Reads a query at an earlier commit: its result then, or its updates since.
//
// The facts are rewound to that commit and brought forward again. If the query has a running dataflow, that is rewound
// with them, at a cost proportional to what has changed. If the query's rules have changed too, or the dataflow fails
// on the way, only the facts are rewound, and a separate engine evaluates the query from scratch.
import { Engine, StalePlan, type Stepper } from '../../dataflow/index.js';
import type { RuleSet } from '../../language/index.js';
import type { QueryResult, Update } from '../../protocol/index.js';
import type { History } from '../history/history.js';
import type { Entry } from '../history/page.js';
import { Rewind } from '../history/rewind.js';
import type { LiveResults } from '../live/live-results.js';
import { MergedUpdates } from '../live/merged-updates.js';
import { Subscriber, type SubscriberOptions } from '../live/subscriber.js';
import type { LatestCommit } from '../query/commit-point.js';
import { cursorPrefix } from '../query/cursors.js';
import { Difference } from '../query/difference.js';
import { callsAny, queryOf, type QuerySpec, resultOf } from '../query/query-spec.js';
import { type QueryContext, RunningQuery, successorOf } from '../query/running-query.js';
import type { Settings } from '../settings.js';
import { ruleNamesIn, withSources } from '../transactions/schema-change.js';

/** A subscription that is not to a view, and has missed more commits than this, catches up in one update. */
const MAX_REPLAYED_COMMITS = 1024;
/** Once the missed updates hold this many rows, the rest are merged into one. Each update also counts as a few rows. */
const [MAX_REPLAYED_ROWS, ROWS_PER_UPDATE] = [5_000_000, 4];

export interface TimeTravelParts {
  readonly context: QueryContext;
  readonly head: LatestCommit;
  readonly history: History;
  readonly results: LiveResults;
  readonly settings: Settings;
}

/** What a query needs from the history to go from the earlier commit `tx` to the present. */
interface Past {
  readonly tx: number;
  /** The rules as they were at `tx`. */
  readonly rules: RuleSet;
  /** Whether the query calls any rule that has changed since. */
  readonly isRedefined: boolean;
  readonly isRead: (attribute: string) => boolean;
  /** The commits after `tx` that may affect the query. */
  readonly entries: readonly Entry[];
  /** By commit: the frontier at `tx`, and at each later commit that a subscriber may get an update for. */
  readonly frontiers: ReadonlyMap<number, number | undefined>;
}

export interface MissedUpdates {
  readonly updates: readonly Update[];
  /** The prefix of the updates' cursors, if there are any. */
  readonly cursorPrefix?: string;
}

export class TimeTravel {
  readonly #parts: TimeTravelParts;
  readonly #spec: QuerySpec;
  readonly #past: Past;

  private constructor(parts: TimeTravelParts, spec: QuerySpec, past: Past) {
    [this.#parts, this.#spec, this.#past] = [parts, spec, past];
  }

  /** Reads the history since `tx`. Nothing may commit until the time travel is over. */
  static async to(
    tx: number,
    spec: QuerySpec,
    parts: TimeTravelParts,
    progress = false,
  ): Promise<TimeTravel> {
    const { context, head, history, settings } = parts;
    await history.require(tx, head.tx, Date.now() - settings.retention);
    const changes = (await history.since(tx, ({ amends }) => amends)).flatMap(
      (entry) => entry.schemaChange ?? [],
    );
    // A rule that did not exist yet stays, so that a new rule can be tried on the past.
    const rules = changes.reduceRight((later, { before }) => {
      const replaced = before.rules?.filter(({ text }) => text !== undefined) ?? [];
      return replaced.length > 0 ? withSources(later, replaced) : later;
    }, context.rules);
    const query = queryOf(spec, rules);
    const isRedefined = callsAny(query, new Set(changes.flatMap(({ after }) => ruleNamesIn(after))));
    const plan = context.engine.plan(query);
    const named = new Set(plan.attributes);
    const isRead = (attribute: string): boolean =>
      isRedefined || plan.readsEveryAttribute || named.has(attribute);
    const entries = await history.since(
      tx,
      ({ amends, attributes }) => amends || attributes.some(isRead),
      (entry) => entry.schemaChange !== undefined || entry.changes.some(({ attribute }) => isRead(attribute)),
    );
    const reported = progress ? await history.since(tx, ({ end }) => end !== undefined) : entries;
    const frontiers = new Map(reported.map((entry) => [entry.tx, entry.moment?.frontier]));
    frontiers.set(tx, tx === head.tx ? head.frontier : (await history.momentOf(tx))?.frontier);
    return new TimeTravel(parts, spec, { tx, rules, isRedefined, isRead, entries, frontiers });
  }

  /** The frontier at the earlier commit. */
  get frontier(): number | undefined {
    return this.#past.frontiers.get(this.#past.tx);
  }

  result(): QueryResult {
    const { tx, rules, isRedefined } = this.#past;
    const read = (running: RunningQuery): QueryResult =>
      resultOf(this.#spec, running, { tx, frontier: this.frontier });
    const view = isRedefined ? undefined : this.#runningView();
    return (
      (view && this.#rewindWith(view, () => read(view))) ??
      this.#rewindAlone((engine) => this.#start(engine, rules, false).consume(read))
    );
  }

  /** Calls `proceed` once back in the present, while the query's nodes still run, so a subscription can reuse them. */
  withMissedUpdates(options: SubscriberOptions, proceed: (missed: MissedUpdates) => void): void {
    const [{ rules, entries, isRedefined }, { context }] = [this.#past, this.#parts];
    if (entries.length === 0 && !options.progress) return proceed({ updates: [] });
    const alone = (): MissedUpdates =>
      this.#rewindAlone((engine, rewind) => {
        const start = (then: RuleSet): RunningQuery => this.#start(engine, then, true);
        return this.#replay(options, start(rules), rewind, start)!;
      });
    if (isRedefined) return proceed(alone());
    const replay = (present: RunningQuery): void =>
      proceed(this.#rewindWith(present, (rewind) => this.#replay(options, present, rewind)) ?? alone());
    const view = this.#runningView();
    if (view) replay(view);
    else this.#start(context.engine, context.rules, true).consume(replay);
  }

  /** The dataflow of a view that has the query's result, if one is running. */
  #runningView(): RunningQuery | undefined {
    const live = this.#parts.results.find(this.#spec);
    return live?.users.view ? live.plan.running : undefined;
  }

  #start(engine: Engine, rules: RuleSet, live: boolean): RunningQuery {
    const context = { ...this.#parts.context, rules, engine };
    return new RunningQuery(queryOf(this.#spec, rules), context, { live, factorised: this.#spec.factorised });
  }

  /** Rewinds a dataflow with the facts, and runs `action`. Returns undefined if the rewind makes the dataflow fail. */
  #rewindWith<T>({ dataflow }: RunningQuery, action: (rewind: Rewind) => T): T | undefined {
    const stepper = this.#parts.context.engine.confinedTo(dataflow);
    return this.#rewind(stepper, (rewind) => (dataflow.failure ? undefined : action(rewind)));
  }

  #rewindAlone<T>(action: (engine: Engine, rewind: Rewind) => T): T {
    const { context, settings } = this.#parts;
    const engine = new Engine(context.arrangements, settings.limits, settings.workers);
    return this.#rewind(engine, (rewind) => action(engine, rewind));
  }

  #rewind<T>(stepper: Stepper, action: (rewind: Rewind) => T): T {
    const { arrangements } = this.#parts.context;
    const rewind = new Rewind(arrangements, stepper, this.#past.entries, this.#past.isRead);
    try {
      rewind.back();
      return action(rewind);
    } finally {
      arrangements.meter.polling(undefined, () => rewind.finish());
      this.#parts.results.restart(rewind.stopped);
    }
  }

  /**
   * Goes forward commit by commit, and collects the updates. `start` evaluates the query anew if its rules change or its
   * plan goes stale on the way. Without `start`, the result is undefined in those cases.
   */
  #replay(
    options: SubscriberOptions,
    first: RunningQuery,
    rewind: Rewind,
    start?: (rules: RuleSet) => RunningQuery,
  ): MissedUpdates | undefined {
    const [{ entries, isRedefined, frontiers }, { head }] = [this.#past, this.#parts];
    const prefix = cursorPrefix(head.logId, this.#spec, first.plan);
    const origin = { cursorPrefix: prefix, tx: this.#past.tx, frontierAt: (tx: number) => frontiers.get(tx) };
    const subscriber = new Subscriber(options, origin, new Backlog());
    const oneByOne =
      isRedefined ||
      options.progress ||
      this.#spec.view !== undefined ||
      entries.length <= MAX_REPLAYED_COMMITS;
    let [running, { rules }] = [first, this.#past];
    try {
      for (const { tx, schemaChange } of oneByOne ? entries : entries.slice(-1)) {
        const { dataflow, query } = running;
        subscriber.progress(tx - 1);
        rewind.forward(oneByOne ? 1 : entries.length, (affected) => {
          if (affected.has(dataflow) && !dataflow.failure)
            subscriber.send(tx, Difference.of(running).decode(), dataflow.raisedWarnings());
        });
        if (isRedefined && schemaChange?.after.rules) rules = withSources(rules, schemaChange.after.rules);
        if (!dataflow.failure && !callsAny(query, new Set(ruleNamesIn(schemaChange?.after)))) continue;
        if (!start) return undefined;
        if (dataflow.failure && !(dataflow.failure instanceof StalePlan)) throw dataflow.failure;
        running.consume((before) => {
          running = successorOf(before, () => start(rules));
          subscriber.send(tx, Difference.between(before, running).decode(), running.warnings());
        });
      }
      subscriber.progress(head.tx);
      return { updates: subscriber.queue.finish(), cursorPrefix: prefix };
    } finally {
      if (start) running.dataflow.release();
    }
  }
}

/** Collects the updates that a subscription has missed. Those past `MAX_REPLAYED_ROWS` are merged into one. */
class Backlog {
  readonly #updates: Update[] = [];
  #rows = 0;
  #rest: MergedUpdates | undefined;

  push(update: Update): void {
    if (this.#rows > MAX_REPLAYED_ROWS) return (this.#rest ??= new MergedUpdates()).merge(update);
    this.#updates.push(update);
    this.#rows += ROWS_PER_UPDATE + update.added.length + update.removed.length;
  }

  finish(): Update[] {
    return this.#rest ? [...this.#updates, this.#rest.toUpdate()] : this.#updates;
  }
}
