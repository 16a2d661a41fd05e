import { Arrangements, type Attribute } from '../arrangements/index.js';
import { type Dataflow, Engine } from '../dataflow/index.js';
import { RuleSet } from '../language/index.js';
import { type Batch, type Declaration, FactflowError, type Limits, type Stats } from '../protocol/index.js';
import { type Archive, HeapBudget, type Persistent } from '../values/index.js';
import { heap, heapGauge } from '../workers/index.js';
import {
  type SchemaChange,
  definitionsIn,
  sourcesOf,
  type ViewDefinition,
  withSources,
} from './transactions/schema-change.js';
import { RunningQuery } from './query/running-query.js';
import { type Command, isSchema, type SchemaCommand } from './transactions/commands.js';
import { checkDeclaration } from './transactions/declarations.js';
import { History } from './history/history.js';
import { queryOf, type QuerySpec, withFrontier } from './query/query-spec.js';
import type { Settings } from './settings.js';
import { Subscribers } from './live/subscribers.js';
import { Lifetimes } from './time/lifetimes.js';
import { Clock } from './time/stamps.js';
import { Timeline } from './time/timeline.js';
import { WaitingReads } from './time/waiting-reads.js';
import type { WaitingWrite } from './time/waiting-writes.js';
import type { Host } from './live/live-results.js';
import { TransactionIds } from './transactions/transaction-ids.js';
import { Transactor } from './transactions/transactor.js';
import { Views } from './live/views.js';

/** Another server has changed the schema since a change was checked, so it must be checked again. */
export class Outdated extends FactflowError {
  constructor() {
    super('ABORTED', 'the schema was changed at the same time');
  }
}

/**
 * One database in memory: a deterministic function of the commands applied to it. It does no I/O, and every
 * method runs to its end between two transactions.
 */
export class State implements Host, Persistent {
  /** The number of the last commit. */
  tx = 0;
  /** The last commit that changed the schema, or a later one. */
  amended = 0;
  rules = new RuleSet();
  /** The name of the log's history, which cursors carry. */
  readonly logId: string;
  readonly settings: Settings;
  readonly arrangements: Arrangements;
  readonly engine: Engine;
  readonly history: History;
  readonly ids = new TransactionIds('transaction');
  readonly lifetimes: Lifetimes;
  readonly timeline: Timeline;
  readonly waitingReads = new WaitingReads();
  readonly views = new Views(this);
  readonly subscribers = new Subscribers(this);

  constructor(logId: string, settings: Settings) {
    this.logId = logId;
    this.settings = settings;
    this.arrangements = new Arrangements(heap, new HeapBudget(settings.limits, heapGauge));
    this.arrangements.meter.shutdown = settings.shutdown;
    this.lifetimes = new Lifetimes(this.arrangements);
    this.timeline = new Timeline(this.lifetimes, this.arrangements.memory);
    this.engine = new Engine(this.arrangements, settings.limits, settings.workers);
    this.history = new History(settings, this.arrangements.dictionary);
  }

  get limits(): Limits {
    return this.settings.limits;
  }

  get work(): number {
    return this.arrangements.meter.work;
  }

  get frontier(): number | undefined {
    return this.timeline.frontier;
  }

  /**
   * Returns the command's `tx`, or a write's sequence. A `FactflowError` is a refusal, after which nothing has changed.
   * Otherwise `step` must follow, for as long as it finds something to do.
   */
  apply(command: Command, time: number): number {
    switch (command.kind) {
      case 'transact': {
        const { identity, batch } = command;
        if (!identity) return this.#transact(batch, time);
        return this.ids.once(identity, batch, time, () => this.#transact(batch, time));
      }
      case 'write':
        return this.timeline.accept(command, time);
      case 'openWriter':
      case 'advanceWriter':
      case 'closeWriter':
      case 'lapseWriter':
        this.timeline.apply(command, time);
        return this.tx;
      case 'expire': {
        const expired = this.lifetimes.expire(Clock.wall, time);
        return expired.length > 0 ? this.#commit(expired, time) : this.tx;
      }
      default:
        return this.#amend(command, time);
    }
  }

  /** `apply`, for a command whose caller is elsewhere or gone. What was refused when it was logged is refused again. */
  replay(command: Command, time: number): void {
    try {
      this.apply(command, time);
    } catch (error) {
      const mayBeRefused = !isSchema(command) || (command.basis ?? Infinity) < this.tx;
      if (!mayBeRefused || !(error instanceof FactflowError)) throw error;
    }
  }

  /** Lets the next event happen that the last command has freed. Returns false if there is none. */
  step(time: number): boolean {
    if (this.waitingReads.size > 0) this.waitingReads.wake(this.timeline.complete);
    const event = this.timeline.next();
    if (!event) return false;
    if (event.kind === 'write') this.#release(event.write, time);
    else {
      const expired = event.kind === 'expiry' ? this.lifetimes.expire(Clock.event, event.deadline) : [];
      this.#commit(expired, time, undefined, event.at);
    }
    return true;
  }

  /** The caller must release the answer's dataflow. */
  answer(spec: QuerySpec, live: boolean, query = queryOf(spec, this.rules)): RunningQuery {
    return new RunningQuery(query, this, {
      live,
      factorised: spec.factorised,
      plan: this.views.planFor(spec),
    });
  }

  isStored(spec: QuerySpec): boolean {
    return this.views.planFor(spec) !== undefined;
  }

  /** Starts anew the dataflows that failed while they were in the past. */
  revive(stopped: ReadonlySet<Dataflow>): void {
    this.views.revive(stopped);
    this.subscribers.topics.revive(stopped);
  }

  /** Frees what earlier calls left behind, when that is worth the while. */
  reclaim(): void {
    this.arrangements.reclaim();
  }

  stats(): Stats {
    const { tx, work, arrangements, subscribers, views, history, timeline } = this;
    const stats = {
      tx,
      ...arrangements.census(),
      dataflows: new Set([...subscribers.topics.dataflows, ...views.dataflows].map(({ key }) => key)).size,
      subscriptions: subscribers.size,
      bytes: arrangements.memory.bytes,
      historyBytes: history.bytes,
      work,
      writers: timeline.writers.size,
      waitingWrites: timeline.waiting.size,
    };
    return withFrontier(stats, this.frontier);
  }

  /** All but the state of views' dataflows, which can be rebuilt from this. */
  persist(archive: Archive): void {
    this.tx = archive.value('tx', this.tx);
    if (archive.has('amended')) this.amended = archive.value('amended', this.amended);
    const sources = archive.value('rules', sourcesOf(this.rules));
    if (archive.loading) this.rules = withSources(this.rules, sources);
    this.views.persist(archive);
    this.arrangements.persist(archive);
    this.ids.persist(archive.within('ids'));
    this.history.persist(archive.within('history'));
    this.lifetimes.persist(archive.within('ttl'));
    this.timeline.persist(archive.within('time'));
  }

  #amend(command: SchemaCommand, time: number): number {
    this.#confirm(command);
    switch (command.kind) {
      case 'defineAttributes':
        return this.#declare(command.declarations, time);
      case 'registerRules': {
        const novel = this.rules.novel(definitionsIn(command.text));
        return this.#redefine(
          this.rules.with(novel),
          novel.map(({ name }) => name),
          time,
        );
      }
      case 'dropRules':
        return this.#redefine(this.rules.without(command.names), command.names, time);
      case 'createView':
        return this.#defineView(command.name, { text: command.text, checkpoint: command.checkpoint }, time);
      case 'dropView':
        this.subscribers.removeReadersOf(command.name);
        return this.#defineView(command.name, undefined, time);
    }
  }

  /** Rules and views depend only on the schema, and declarations on the facts too. */
  #confirm(command: SchemaCommand): void {
    const { basis = this.tx } = command;
    if (basis === this.tx) return;
    if (basis < this.amended) throw new Outdated();
    if (command.kind === 'defineAttributes')
      for (const declaration of command.declarations) checkDeclaration(declaration, this.arrangements);
  }

  /** `at` is the event time of a write. */
  #transact(batch: Batch, time: number, at?: number): number {
    const transactor = new Transactor(this.arrangements, batch);
    try {
      transactor.apply();
      const { written, additions } = transactor;
      this.lifetimes.note(written, additions, at === undefined ? Clock.wall : Clock.event, at ?? time);
      return this.#commit(written, time, undefined, at);
    } finally {
      transactor.release();
    }
  }

  #release(write: WaitingWrite, time: number): void {
    let failure: FactflowError | undefined;
    try {
      this.#transact(write.batch, time, write.time);
    } catch (error) {
      if (!(error instanceof FactflowError)) throw error;
      failure = error;
    }
    this.timeline.writers.settle(write, failure);
  }

  #declare(declarations: readonly Declaration[], time: number): number {
    const attributes = declarations.map(({ name }) => this.arrangements.retain(name));
    const schema = (): SchemaChange['before'] => ({
      attributes: attributes.map(({ name, declaration }) => ({ name, declaration })),
    });
    const before = schema();
    declarations.forEach((declaration, i) => {
      attributes[i].declaration = declaration;
      this.lifetimes.redeclare(attributes[i], time);
      this.arrangements.releaseAttribute(declaration.name);
    });
    return this.#commit(attributes, time, { before, after: schema() });
  }

  #redefine(rules: RuleSet, names: readonly string[], time: number): number {
    const [before, after] = [this.rules, rules].map((each) => ({ rules: sourcesOf(each, names) }));
    this.rules = rules;
    this.views.redefine(new Set(names));
    this.subscribers.topics.redefine(new Set(names));
    return this.#commit([], time, { before, after });
  }

  #defineView(name: string, definition: ViewDefinition | undefined, time: number): number {
    const [before, after] = [this.views.definitionOf(name), definition].map((each) => ({
      views: [{ name, definition: each }],
    }));
    this.views.define(name, definition);
    return this.#commit([], time, { before, after });
  }

  /** Views finish first, so that their readers find their new plans. `at` is the event time, unless that is the frontier. */
  #commit(attributes: readonly Attribute[], time: number, amendment?: SchemaChange, at?: number): number {
    const tx = ++this.tx;
    if (amendment) this.amended = tx;
    const previous = this.timeline.moment;
    this.timeline.pass(at);
    const affected = this.engine.propagate(attributes, amendment !== undefined);
    this.subscribers.topics.publish(tx, affected);
    this.views.notice(affected);
    this.history.record({ tx, time, moment: this.timeline.moment, amendment }, attributes, previous);
    this.engine.commit(attributes);
    this.views.finish();
    this.subscribers.finish(tx);
    return tx;
  }
}
