import * as api from '../protocol/index.js';
import type { Core } from './core.js';
import { Outbox } from './live/outbox.js';

/** The in-process `Database`. It checks and copies each call's arguments, and passes the call to the core. */
export class EmbeddedDatabase implements api.Database {
  /** Undefined once `close` has been called. */
  #core: Core | undefined;
  #closing: Promise<void> | undefined;

  constructor(core: Core) {
    this.#core = core;
  }

  defineAttributes(attributes: unknown): Promise<api.Commit> {
    return this.#call((core) =>
      core.changeSchema({ kind: 'defineAttributes', declarations: api.toDeclarations(attributes) }),
    );
  }

  registerRules(text: unknown, options?: unknown): Promise<api.Commit> {
    return this.#call((core) =>
      core.changeSchema({ kind: 'registerRules', ...api.toRulesRequest(text, options) }),
    );
  }

  dropRules(names: unknown): Promise<api.Commit> {
    return this.#call((core) => core.changeSchema({ kind: 'dropRules', names: api.toRuleNames(names) }));
  }

  createView(name: unknown, text: unknown, options?: unknown): Promise<api.Commit> {
    return this.#call((core) =>
      core.changeSchema({ kind: 'createView', ...api.toViewRequest(name, text, options) }),
    );
  }

  dropView(name: unknown): Promise<api.Commit> {
    return this.#call((core) => core.changeSchema({ kind: 'dropView', name: api.toViewName(name) }));
  }

  listViews(): Promise<api.ViewDescription[]> {
    return this.#call((core) => core.listViews());
  }

  transact(ops: unknown, options?: unknown): Promise<api.Commit> {
    return this.#call((core) => core.transact(api.toBatch(ops), identityIn(options)));
  }

  async writer(given: unknown, options?: unknown): Promise<api.Writer> {
    const status = await this.#call((core) =>
      core.changeWriter({ kind: 'openWriter', ...api.toWriterRequest(given, options) }),
    );
    const { name } = status.writer;
    return new api.WriterHandle(status, {
      write: (time, ops, more) =>
        this.#call((core) => core.write(name, time, api.toBatch(ops), identityIn(more))),
      advance: (time, heard) =>
        this.#call((core) => core.changeWriter({ kind: 'advanceWriter', name, time, heard })),
      close: (heard) => this.#closeWriter(name, heard),
    });
  }

  async listWriters(): Promise<api.WriterDescription[]> {
    return (await this.#call((core) => core.listWriters())).map(api.toWriterDescription);
  }

  async closeWriter(name: unknown): Promise<api.Commit> {
    return { tx: (await this.#closeWriter(name, 0)).tx };
  }

  query(text: unknown, options?: unknown): Promise<api.QueryResult> {
    return this.#call((core) => core.query(api.toQueryRequest({ text }, options)));
  }

  queryView(view: unknown, options?: unknown): Promise<api.QueryResult> {
    return this.#call((core) => core.query(api.toQueryRequest({ view }, options)));
  }

  subscribe(text: unknown, options?: unknown): api.Subscription {
    return this.#subscribe({ text }, options);
  }

  subscribeView(view: unknown, options?: unknown): api.Subscription {
    return this.#subscribe({ view }, options);
  }

  explain(text: unknown, options?: unknown): Promise<api.Explanation> {
    return this.#call((core) => core.explain(api.toExplainRequest({ text }, options)));
  }

  explainView(view: unknown, options?: unknown): Promise<api.Explanation> {
    return this.#call((core) => core.explain(api.toExplainRequest({ view }, options)));
  }

  why(text: unknown, row: unknown, options?: unknown): Promise<api.Proof> {
    return this.#call((core) => core.why(api.toWhyRequest(text, row, options)));
  }

  impact(facts: unknown): Promise<api.Impact> {
    return this.#call((core) => core.impact(api.toRetraction(facts)));
  }

  async *backup(): AsyncIterable<Uint8Array> {
    yield* this.#open().backup();
  }

  stats(): Promise<api.Stats> {
    return this.#call((core) => core.stats());
  }

  close(): Promise<void> {
    this.#closing ??= this.#open().close();
    this.#core = undefined;
    return this.#closing;
  }

  #closeWriter(name: unknown, heard: number): Promise<api.WriterStatus> {
    return this.#call((core) =>
      core.changeWriter({ kind: 'closeWriter', name: api.toWriterName(name), heard }),
    );
  }

  /** An error in the arguments is thrown when the first update is read, like any other failure of a subscription. */
  #subscribe(source: api.GivenSource, options: unknown): api.Subscription {
    try {
      return this.#open().subscribe(api.toSubscribeRequest(source, options));
    } catch (error) {
      const outbox = new Outbox(api.DEFAULT_LIMITS, () => Promise.resolve());
      outbox.end(api.toFactflowError(error));
      return outbox;
    }
  }

  /** Turns a thrown error into a rejection. An `async` method would do the same, but would delay every commit. */
  #call<T>(action: (core: Core) => Promise<T>): Promise<T> {
    try {
      return action(this.#open());
    } catch (error) {
      return Promise.reject(api.toFactflowError(error));
    }
  }

  #open(): Core {
    if (!this.#core) throw api.closed();
    return this.#core;
  }
}

function identityIn(options: unknown): api.Identity | undefined {
  return api.toIdentity(api.toTransactionId(options));
}
