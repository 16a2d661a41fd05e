import { Arrangements, type Attribute } from '../arrangements/index.js';
import { type Dataflow, Engine } from '../dataflow/index.js';
import { RuleSet } from '../language/index.js';
import type { Batch, Declaration, Limits, Stats, ViewRequest } from '../protocol/index.js';
import type { Archive, Persistent } from '../values/index.js';
import { heap } from '../workers/index.js';
import { type Amendment, definitionsIn, sourcesOf, type ViewDefinition, withSources } from './amendments.js';
import { Answer } from './answer.js';
import type { Command } from './commands.js';
import { checkDeclaration, isNovel } from './declarations.js';
import { History } from './history.js';
import { queryOf, type Question } from './question.js';
import type { Settings } from './settings.js';
import { Subscribers } from './subscribers.js';
import type { Host } from './topics.js';
import { TransactionIds } from './transaction-ids.js';
import { Transactor } from './transactor.js';
import { Views } from './views.js';

/**
 * One database in memory: a deterministic function of the commands applied to it. It does no I/O, and every
 * method runs to its end between two transactions.
 *
 * A change of schema is checked before it is logged, by the `prepare` methods, which return undefined if it
 * would change nothing. `apply` then trusts it, so a later version that checks differently replays it alike.
 */
export class State implements Host, Persistent {
  /** The number of the last commit. */
  tx = 0;
  rules = new RuleSet();
  /** The name of the log's history, which cursors carry. */
  readonly lineage: string;
  readonly settings: Settings;
  readonly arrangements = new Arrangements(heap);
  readonly engine: Engine;
  readonly history: History;
  readonly ids = new TransactionIds();
  readonly views = new Views(this);
  readonly subscribers = new Subscribers(this);
  /** The result of the view that is being logged. A replay has none, and leaves views to be woken at its end. */
  #attempted: Answer | undefined;

  constructor(lineage: string, settings: Settings) {
    this.lineage = lineage;
    this.settings = settings;
    this.engine = new Engine(this.arrangements, settings.limits, settings.crew);
    this.history = new History(settings, this.arrangements.dictionary);
  }

  get limits(): Limits {
    return this.settings.limits;
  }

  get work(): number {
    return this.arrangements.meter.work;
  }

  prepareAttributes(all: readonly Declaration[]): Command | undefined {
    const declarations = all.filter((declaration) => isNovel(declaration, this.arrangements));
    for (const declaration of declarations) checkDeclaration(declaration, this.arrangements);
    return declarations.length > 0 ? { kind: 'defineAttributes', declarations } : undefined;
  }

  prepareRules(text: string, replace: boolean): Command | undefined {
    const definitions = definitionsIn(text);
    this.rules.checkRegister(definitions, replace);
    if (this.rules.novel(definitions).length === 0) return undefined;
    if (replace) this.views.checkRules(this.rules.with(definitions));
    return { kind: 'registerRules', text };
  }

  prepareDropRules(names: readonly string[]): Command | undefined {
    this.rules.checkDrop(names);
    this.views.checkRules(this.rules.without(names));
    return names.length > 0 ? { kind: 'dropRules', names } : undefined;
  }

  /** A view that cannot be evaluated is refused. `apply` or `abandon` must follow. */
  prepareView({ name, ...definition }: ViewRequest): Command | undefined {
    if (!this.views.isNovel(name, definition)) return undefined;
    this.#attempted = this.views.attempt(definition);
    return { kind: 'createView', name, ...definition };
  }

  prepareDropView(name: string): Command {
    this.views.checkDrop(name);
    return { kind: 'dropView', name };
  }

  /** Forgets a command that was prepared and could not be logged. */
  abandon(): void {
    this.#attempted?.dataflow.release();
    this.#attempted = undefined;
  }

  /** Returns the command's `tx`. A `FactflowError` is a refusal, after which nothing has changed. */
  apply(command: Command, time: number): number {
    switch (command.kind) {
      case 'transact': {
        const { identity, batch } = command;
        if (!identity) return this.#transact(batch, time);
        return this.ids.once(identity, batch, time, () => this.#transact(batch, time));
      }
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

  /** The caller must release the answer's dataflow. */
  answer(question: Question, live: boolean, query = queryOf(question, this.rules)): Answer {
    return new Answer(query, this, {
      live,
      factorised: question.factorised,
      plan: this.views.planFor(question),
    });
  }

  isStored(question: Question): boolean {
    return this.views.planFor(question) !== undefined;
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
    const { tx, work, arrangements, subscribers, views, history } = this;
    return {
      tx,
      ...arrangements.census(),
      dataflows: new Set([...subscribers.topics.dataflows, ...views.dataflows].map(({ key }) => key)).size,
      subscriptions: subscribers.size,
      bytes: arrangements.memory.bytes,
      historyBytes: history.bytes,
      work,
    };
  }

  /** All but the state of views' dataflows, which can be rebuilt from this. */
  persist(archive: Archive): void {
    this.tx = archive.value('tx', this.tx);
    const sources = archive.value('rules', sourcesOf(this.rules));
    if (archive.loading) this.rules = withSources(this.rules, sources);
    this.views.persist(archive);
    this.arrangements.persist(archive);
    this.ids.persist(archive.within('ids'));
    this.history.persist(archive.within('history'));
  }

  #transact(batch: Batch, time: number): number {
    const transactor = new Transactor(this.arrangements, batch);
    try {
      transactor.apply();
      return this.#commit(transactor.written, time);
    } finally {
      transactor.release();
    }
  }

  #declare(declarations: readonly Declaration[], time: number): number {
    const attributes = declarations.map(({ name }) => this.arrangements.retain(name));
    const schema = (): Amendment['before'] => ({
      attributes: attributes.map(({ name, declaration }) => ({ name, declaration })),
    });
    const before = schema();
    declarations.forEach((declaration, i) => {
      attributes[i].declaration = declaration;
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
    this.views.define(name, definition, this.#attempted);
    this.#attempted = undefined;
    return this.#commit([], time, { before, after });
  }

  /** Views finish first, so that their readers find their new plans. */
  #commit(attributes: readonly Attribute[], time: number, amendment?: Amendment): number {
    const tx = ++this.tx;
    const affected = this.engine.propagate(attributes, amendment !== undefined);
    this.subscribers.topics.publish(tx, affected);
    this.views.notice(affected);
    this.history.record(tx, time, attributes, amendment);
    this.engine.commit(attributes);
    this.views.finish();
    this.subscribers.finish(tx);
    return tx;
  }
}
