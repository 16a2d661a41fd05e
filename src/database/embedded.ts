import type { Limits } from '../dataflow/index.js';
import { parseQuery } from '../language/index.js';
import {
  type Batch,
  closed,
  type Commit,
  type Database,
  type QueryResult,
  type Stats,
  type Subscription,
  toBatch,
  toDeclarations,
  toFactflowError,
  toQueryRequest,
  toRuleNames,
  toRulesRequest,
  toSubscribeRequest,
  toTransactionId,
} from '../protocol/index.js';
import type { Log } from '../storage/index.js';
import { Outbox } from './outbox.js';
import { Sequencer } from './sequencer.js';
import { State } from './state.js';

/** A database in this process. It trusts nothing about its arguments, and copies them before it returns. */
export class EmbeddedDatabase implements Database {
  readonly #log: Log | undefined;
  #running: { readonly state: State; readonly sequencer: Sequencer } | undefined;
  #closing: Promise<void> | undefined;

  private constructor(state: State, sequencer: Sequencer, log: Log | undefined) {
    this.#running = { state, sequencer };
    this.#log = log;
  }

  /** Recovers from a log, which it takes over. Without one, all is kept in memory. */
  static async open(log: Log | undefined, limits: Limits): Promise<EmbeddedDatabase> {
    const state = new State(limits);
    const sequencer = new Sequencer(state, log);
    try {
      await sequencer.recover();
    } catch (error) {
      await log?.close();
      throw toFactflowError(error);
    }
    return new EmbeddedDatabase(state, sequencer, log);
  }

  defineAttributes(attributes: unknown): Promise<Commit> {
    return this.#call((state, sequencer) => {
      const declarations = toDeclarations(attributes);
      return sequencer.write(() => state.prepareAttributes(declarations));
    });
  }

  registerRules(text: unknown, options?: unknown): Promise<Commit> {
    return this.#call((state, sequencer) => {
      const request = toRulesRequest(text, options);
      return sequencer.write(() => state.prepareRules(request.text, request.replace));
    });
  }

  dropRules(names: unknown): Promise<Commit> {
    return this.#call((state, sequencer) => {
      const checked = toRuleNames(names);
      return sequencer.write(() => state.prepareDrop(checked));
    });
  }

  transact(ops: unknown, options?: unknown): Promise<Commit> {
    return this.#call((_, sequencer) =>
      sequencer.write({ kind: 'transact', batch: toBatch(ops), id: toTransactionId(options) }),
    );
  }

  /** `transact`, for operations that were checked as they arrived. */
  static commit(database: EmbeddedDatabase, batch: Batch, options: unknown): Promise<Commit> {
    return database.#call((_, sequencer) =>
      sequencer.write({ kind: 'transact', batch, id: toTransactionId(options) }),
    );
  }

  query(text: unknown, options?: unknown): Promise<QueryResult> {
    return this.#call((state, sequencer) => {
      const request = toQueryRequest(text, options);
      return sequencer.read(() => state.query({ syntax: parseQuery(request.text), args: request.args }));
    });
  }

  subscribe(text: unknown, options?: unknown): Subscription {
    const outbox: Outbox = new Outbox(async () => {
      const running = this.#running;
      await running?.sequencer.read(() => running.state.unsubscribe(outbox));
    });
    this.#call((state, sequencer) => {
      const request = toSubscribeRequest(text, options);
      return sequencer.read(() => {
        if (outbox.ended) return;
        const question = {
          syntax: parseQuery(request.text),
          args: request.args,
          factorised: request.factorised,
        };
        state.subscribe({ question, progress: request.progress, outbox });
      });
    }).catch((error: unknown) => outbox.end(toFactflowError(error)));
    return outbox;
  }

  stats(): Promise<Stats> {
    return this.#call((state, sequencer) => sequencer.read(() => state.stats()));
  }

  close(): Promise<void> {
    this.#closing ??= this.#call((state, sequencer) => sequencer.read(() => state.endSubscriptions())).then(
      () => this.#log?.close(),
    );
    this.#running = undefined;
    return this.#closing;
  }

  /** Turns a refusal of the arguments into a rejection, like any other. */
  #call<T>(action: (state: State, sequencer: Sequencer) => Promise<T>): Promise<T> {
    try {
      if (!this.#running) throw closed();
      return action(this.#running.state, this.#running.sequencer);
    } catch (error) {
      return Promise.reject(toFactflowError(error));
    }
  }
}
