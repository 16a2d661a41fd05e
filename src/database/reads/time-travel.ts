// Answers a spec about an earlier commit: its result then, or its updates since.
//
// There are two ways back. A dataflow that is running can come along, which costs only what has changed since. If its
// rules have changed too, or it fails on the way, the facts go back alone and the spec is evaluated there, in an
// engine of its own.
import { Engine, StalePlan, type Stepper } from '../../dataflow/index.js';
import type { RuleSet } from '../../language/index.js';
import type { QueryResult, Update } from '../../protocol/index.js';
import { ruleNamesIn, withSources } from '../transactions/schema-change.js';
import { RunningQuery } from '../query/running-query.js';
import { cursorPrefix } from '../query/cursors.js';
import { Difference } from '../query/difference.js';
import { MergedUpdates } from '../live/merged-updates.js';
import type { Entry } from '../history/page.js';
import { callsAny, queryOf, type QuerySpec, resultOf } from '../query/query-spec.js';
import { Rewind } from '../history/rewind.js';
import type { State } from '../state.js';
import { type Interest, Subscriber } from '../live/subscriber.js';
import { successorOf } from '../live/live-result.js';

/** An unnamed query that missed more commits than this catches up in one. */
const MAX_REPLAYED_COMMITS = 1024;
/** Missed updates are merged from where they would hold more rows than this. An update itself counts as a few. */
const [MAX_REPLAYED_ROWS, ROWS_PER_UPDATE] = [5_000_000, 4];

interface Route {
  readonly tx: number;
  /** The rules as they were. */
  readonly rules: RuleSet;
  /** Whether the spec calls any that have changed since. */
  readonly redefined: boolean;
  readonly isRead: (attribute: string) => boolean;
  /** The later commits that may concern the spec. */
  readonly entries: readonly Entry[];
  /** By `tx`: the frontier at its start, and at each commit that a reader may hear of. */
  readonly frontiers: ReadonlyMap<number, number | undefined>;
}

export interface Missed {
  readonly updates: readonly Update[];
  /** That of the updates' cursors, if there are any. */
  readonly cursorPrefix?: string;
}

export class TimeTravel {
  readonly #state: State;
  readonly #spec: QuerySpec;
  readonly #route: Route;

  private constructor(state: State, spec: QuerySpec, route: Route) {
    this.#state = state;
    this.#spec = spec;
    this.#route = route;
  }

  /** Reads the history that it takes. The state must not change until the travel is over. */
  static async to(tx: number, spec: QuerySpec, state: State, progress = false): Promise<TimeTravel> {
    const { history, engine, settings } = state;
    await history.require(tx, state.tx, Date.now() - settings.retention);
    const amending = await history.since(
      tx,
      ({ amends }) => amends,
      ({ amendment }) => amendment !== undefined,
    );
    // A rule that did not exist yet stays, so that a new rule can be tried on the past.
    const rules = amending.reduceRight((later, { amendment }) => {
      const replaced = amendment!.before.rules?.filter(({ text }) => text !== undefined) ?? [];
      return replaced.length > 0 ? withSources(later, replaced) : later;
    }, state.rules);
    const query = queryOf(spec, rules);
    const redefined = callsAny(
      query,
      new Set(amending.flatMap(({ amendment }) => ruleNamesIn(amendment!.after))),
    );
    const plan = engine.plan(query, { factorised: false, expandsArithmetic: false });
    const named = new Set(plan.attributes);
    const isRead = (attribute: string): boolean =>
      redefined || plan.readsEveryAttribute || named.has(attribute);
    const entries = await history.since(
      tx,
      ({ amends, attributes }) => amends || attributes.some(isRead),
      ({ amendment, changes }) =>
        amendment !== undefined || changes.some(({ attribute }) => isRead(attribute)),
    );
    const heard = progress
      ? await history.since(
          tx,
          ({ end }) => end !== undefined,
          () => true,
        )
      : entries;
    const frontiers = new Map(heard.map((entry) => [entry.tx, entry.moment?.frontier]));
    frontiers.set(tx, tx === state.tx ? state.frontier : (await history.momentOf(tx))?.frontier);
    return new TimeTravel(state, spec, { tx, rules, redefined, isRead, entries, frontiers });
  }

  /** That at the commit that it goes back to. */
  get frontier(): number | undefined {
    return this.#route.frontiers.get(this.#route.tx);
  }

  result(): QueryResult {
    const [state, spec, { tx, rules, redefined }] = [this.#state, this.#spec, this.#route];
    const read = (answer: RunningQuery): QueryResult =>
      resultOf(spec, answer, { tx, frontier: this.frontier });
    const cheap = !redefined && state.isStored(spec);
    return (
      (cheap && state.answer(spec, true).consume((answer) => this.#alongside(answer, () => read(answer)))) ||
      this.#apart((engine) => this.#start(engine, rules, false).consume(read))
    );
  }

  /** Calls `proceed` with the updates since, back in the present. */
  missed(interest: Interest, proceed: (missed: Missed) => void): void {
    const { rules, entries, redefined } = this.#route;
    if (entries.length === 0 && !interest.progress) return proceed({ updates: [] });
    const apart = (): Missed =>
      this.#apart((engine, rewind) => {
        const start = (then: RuleSet): RunningQuery => this.#start(engine, then, true);
        return this.#replay(interest, start(rules), rewind, start)!;
      });
    if (redefined) return proceed(apart());
    this.#state.answer(this.#spec, true).consume((present) => {
      proceed(this.#alongside(present, (rewind) => this.#replay(interest, present, rewind)) ?? apart());
    });
  }

  #start(engine: Engine, rules: RuleSet, live: boolean): RunningQuery {
    const basis = { rules, engine, arrangements: this.#state.arrangements };
    return new RunningQuery(queryOf(this.#spec, rules), basis, { live, factorised: this.#spec.factorised });
  }

  /** Undefined if the dataflow fails on the way back. */
  #alongside<T>({ dataflow }: RunningQuery, action: (rewind: Rewind) => T): T | undefined {
    const stepper = this.#state.engine.confinedTo(dataflow);
    return this.#travel(stepper, (rewind) => (dataflow.failure ? undefined : action(rewind)));
  }

  #apart<T>(action: (engine: Engine, rewind: Rewind) => T): T {
    const engine = new Engine(this.#state.arrangements, this.#state.limits, this.#state.settings.workers);
    return this.#travel(engine, (rewind) => action(engine, rewind));
  }

  #travel<T>(stepper: Stepper, action: (rewind: Rewind) => T): T {
    const rewind = new Rewind(this.#state.arrangements, stepper, this.#route.entries, this.#route.isRead);
    try {
      rewind.back();
      return action(rewind);
    } finally {
      this.#state.arrangements.meter.polling(undefined, () => {
        rewind.finish();
        this.#state.revive(rewind.stopped);
      });
    }
  }

  /** Without `start` the answer is borrowed, and the result is undefined if it would have to be replaced. */
  #replay(
    interest: Interest,
    first: RunningQuery,
    rewind: Rewind,
    start?: (rules: RuleSet) => RunningQuery,
  ): Missed | undefined {
    const { entries, redefined, frontiers } = this.#route;
    const backlog = new Backlog();
    const prefix = cursorPrefix(this.#state.logId, this.#spec, first.plan);
    const course = {
      cursorPrefix: prefix,
      tx: this.#route.tx,
      frontierAt: (tx: number) => frontiers.get(tx),
    };
    const subscriber = new Subscriber(interest, course, (update) => backlog.push(update));
    const each =
      redefined ||
      interest.progress ||
      this.#spec.view !== undefined ||
      entries.length <= MAX_REPLAYED_COMMITS;
    let [answer, { rules }] = [first, this.#route];
    try {
      for (const { tx, amendment } of each ? entries : entries.slice(-1)) {
        const { dataflow, query } = answer;
        subscriber.progress(tx - 1);
        rewind.forward(each ? 1 : entries.length, (affected) => {
          if (affected.has(dataflow) && !dataflow.failure)
            subscriber.send(tx, Difference.of(answer).decode(), dataflow.raisedWarnings());
        });
        if (redefined && amendment?.after.rules) rules = withSources(rules, amendment.after.rules);
        if (!dataflow.failure && !callsAny(query, new Set(ruleNamesIn(amendment?.after)))) continue;
        if (!start) return undefined;
        if (dataflow.failure && !(dataflow.failure instanceof StalePlan)) throw dataflow.failure;
        answer.consume((before) => {
          answer = successorOf(before, () => start(rules));
          subscriber.send(tx, Difference.between(before, answer).decode(), answer.warnings());
        });
      }
      subscriber.progress(this.#state.tx);
      return { updates: backlog.finish(), cursorPrefix: prefix };
    } finally {
      if (start) answer.dataflow.release();
    }
  }
}

class Backlog {
  readonly #updates: Update[] = [];
  #rows = 0;
  #rest: MergedUpdates | undefined;

  push(update: Update): void {
    if (this.#rows > MAX_REPLAYED_ROWS) return (this.#rest ??= new MergedUpdates()).absorb(update);
    this.#updates.push(update);
    this.#rows += ROWS_PER_UPDATE + update.added.length + update.removed.length;
  }

  finish(): Update[] {
    return this.#rest ? [...this.#updates, this.#rest.toUpdate()] : this.#updates;
  }
}
