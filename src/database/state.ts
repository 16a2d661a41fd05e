import { Arrangements, type Attribute } from '../arrangements/index.js';
import { Engine, type Limits } from '../dataflow/index.js';
import { define, type Definition, parseRules, RuleSet } from '../language/index.js';
import type { Batch, Declaration, QueryResult, Stats } from '../protocol/index.js';
import { Answer, type Question } from './answer.js';
import type { Command } from './commands.js';
import { checkDeclaration, isNovel } from './declarations.js';
import type { Outbox } from './outbox.js';
import { type Interest, Subscribers } from './subscribers.js';
import { TransactionIds } from './transaction-ids.js';
import { Transactor } from './transactor.js';

/**
 * One database in memory: a deterministic function of the commands applied to it. It does no I/O, and every
 * method runs to its end between two transactions.
 *
 * A change of schema is checked before it is logged, by the `prepare` methods, which return undefined if it
 * would change nothing. `apply` then trusts it, so a later version that checks differently replays it alike.
 */
export class State {
  /** The number of the last commit. */
  tx = 0;
  readonly #arrangements = new Arrangements();
  readonly #engine: Engine;
  readonly #subscribers = new Subscribers((question) => this.#answer(question, true));
  readonly #ids = new TransactionIds();
  #rules = new RuleSet();
  /** The last text that `prepareRules` parsed, so that applying it need not parse it again. */
  #parsed: { readonly text: string; readonly definitions: readonly Definition[] } | undefined;

  constructor(limits: Limits) {
    this.#engine = new Engine(this.#arrangements, limits);
  }

  get work(): number {
    return this.#arrangements.meter.work;
  }

  prepareAttributes(all: readonly Declaration[]): Command | undefined {
    const declarations = all.filter((declaration) => isNovel(declaration, this.#arrangements));
    for (const declaration of declarations) checkDeclaration(declaration, this.#arrangements);
    return declarations.length > 0 ? { kind: 'defineAttributes', declarations } : undefined;
  }

  prepareRules(text: string, replace: boolean): Command | undefined {
    const definitions = this.#parse(text);
    this.#rules.checkRegister(definitions, replace);
    return this.#rules.novel(definitions).length > 0 ? { kind: 'registerRules', text } : undefined;
  }

  prepareDrop(names: readonly string[]): Command | undefined {
    this.#rules.checkDrop(names);
    return names.length > 0 ? { kind: 'dropRules', names } : undefined;
  }

  /** Returns the command's `tx`. A `FactflowError` is a refusal, after which nothing has changed. */
  apply(command: Command): number {
    switch (command.kind) {
      case 'transact': {
        const { id, batch } = command;
        return id === undefined
          ? this.#transact(batch)
          : this.#ids.once(id, batch, () => this.#transact(batch));
      }
      case 'defineAttributes':
        return this.#commit(
          command.declarations.map((declaration) => this.#declare(declaration)),
          true,
        );
      case 'registerRules': {
        const novel = this.#rules.novel(this.#parse(command.text));
        return this.#redefine(
          this.#rules.with(novel),
          novel.map(({ name }) => name),
        );
      }
      case 'dropRules':
        return this.#redefine(this.#rules.without(command.names), command.names);
    }
  }

  query(question: Question): QueryResult {
    const answer = this.#answer(question, false);
    try {
      return {
        tx: this.tx,
        columns: [...answer.query.columns],
        rows: answer.all(),
        warnings: answer.warnings(),
      };
    } finally {
      answer.dataflow.release();
    }
  }

  subscribe(interest: Interest): void {
    this.#subscribers.add(interest, this.tx);
  }

  unsubscribe(outbox: Outbox): void {
    this.#subscribers.remove(outbox);
  }

  /** Frees what earlier calls left behind, when that is worth the while. */
  reclaim(): void {
    this.#arrangements.reclaim();
  }

  endSubscriptions(): void {
    this.#subscribers.removeAll();
  }

  stats(): Stats {
    const { dataflows, size: subscriptions } = this.#subscribers;
    const { bytes } = this.#arrangements.memory;
    return { tx: this.tx, ...this.#arrangements.census(), dataflows, subscriptions, bytes, work: this.work };
  }

  #answer(question: Question, live: boolean): Answer {
    return new Answer(question, this.#rules, this.#arrangements, this.#engine, live);
  }

  #parse(text: string): readonly Definition[] {
    if (this.#parsed?.text !== text) this.#parsed = { text, definitions: define(parseRules(text)) };
    return this.#parsed.definitions;
  }

  #transact(batch: Batch): number {
    const transactor = new Transactor(this.#arrangements, batch);
    try {
      transactor.apply();
      return this.#commit(transactor.written, false);
    } finally {
      transactor.release();
    }
  }

  #declare(declaration: Declaration): Attribute {
    const attribute = this.#arrangements.retain(declaration.name);
    attribute.declaration = declaration;
    this.#arrangements.releaseAttribute(declaration.name);
    return attribute;
  }

  #commit(attributes: readonly Attribute[], redeclared: boolean): number {
    this.#subscribers.publish(++this.tx, this.#engine.propagate(attributes, redeclared));
    this.#engine.commit(attributes);
    this.#subscribers.finish(this.tx);
    return this.tx;
  }

  #redefine(rules: RuleSet, names: readonly string[]): number {
    this.#rules = rules;
    this.#subscribers.redefine(new Set(names));
    this.#subscribers.finish(++this.tx);
    return this.tx;
  }
}
