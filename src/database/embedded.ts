import { randomBytes } from 'node:crypto';
import {
  type Batch,
  closed,
  type Commit,
  type Database,
  type Explanation,
  type Impact,
  type Proof,
  toExplainRequest,
  toRetraction,
  toWhyRequest,
  FactflowError,
  type GivenSource,
  type Identity,
  type Limits,
  type QueryResult,
  type Stats,
  type Subscription,
  toBatch,
  toDeclarations,
  toFactflowError,
  toIdentity,
  toQueryRequest,
  toRuleNames,
  toRulesRequest,
  toSubscribeRequest,
  toTransactionId,
  toViewName,
  toViewRequest,
  type ViewDescription,
} from '../protocol/index.js';
import { Archives, type Disk, openStorage, type Storage, writeBackup } from '../storage/index.js';
import { Checkpointer } from './checkpointer.js';
import { saveImage } from './image.js';
import { explain, impact, Mirror, why } from './insight/index.js';
import { Outbox } from './outbox.js';
import { type Caller, query, queryAsOf, questionOf, resume, subscribe } from './reads.js';
import { recover } from './recovery.js';
import { Sequencer } from './sequencer.js';
import type { Settings } from './settings.js';
import { State } from './state.js';

/** So a quiet reader costs a few updates for each length of the history, however busy the database is. */
const WEAR_BETWEEN_BOOKMARKS = 0.1;

interface Running {
  readonly state: State;
  readonly sequencer: Sequencer;
  readonly storage?: Storage;
  readonly checkpointer?: Checkpointer;
}

/** A subscription for a reader that resumes by itself, and so needs a recent cursor. */
export interface Bookmarked {
  readonly subscription: Subscription;
  /** Sends an empty update with a newer cursor, if the reader has taken all others and its own may be getting old. */
  readonly bookmark: () => void;
}

/**
 * A database in this process. It trusts nothing about its arguments, and copies them before it returns.
 * What is not part of the `Database` interface is static, which keeps it from users.
 */
export class EmbeddedDatabase implements Database {
  readonly #limits: Limits;
  #running: Running | undefined;
  #mirror: Mirror | undefined;
  #closing: Promise<void> | undefined;

  private constructor(running: Running) {
    this.#running = running;
    this.#limits = running.state.limits;
  }

  /** Recovers from a disk, which it takes over. Without one, all is kept in memory. */
  static async open(disk: Disk | undefined, settings: Settings): Promise<EmbeddedDatabase> {
    if (!disk) {
      const state = new State(newLineage(), settings);
      return new EmbeddedDatabase({ state, sequencer: new Sequencer(state, undefined) });
    }
    let storage: Storage | undefined;
    try {
      storage = await openStorage(disk, settings.warn);
      const recovered = await recover(storage, settings);
      const sequencer = new Sequencer(recovered.state, storage.log);
      const checkpointer = new Checkpointer(storage, recovered, sequencer);
      return new EmbeddedDatabase({ state: recovered.state, sequencer, storage, checkpointer });
    } catch (error) {
      await storage?.close();
      throw toFactflowError(error);
    }
  }

  static limitsOf(database: EmbeddedDatabase): Limits {
    return database.#limits;
  }

  /** `transact`, for operations that were checked as they arrived. */
  static commit(database: EmbeddedDatabase, batch: Batch, identity: Identity | undefined): Promise<Commit> {
    return database.#call(({ sequencer }) => sequencer.write({ kind: 'transact', batch, identity }));
  }

  static ask(
    database: EmbeddedDatabase,
    source: GivenSource,
    options: unknown,
    caller: Caller,
  ): Promise<QueryResult> {
    return database.#query(source, options, caller);
  }

  static follow(
    database: EmbeddedDatabase,
    source: GivenSource,
    options: unknown,
    caller: Caller,
  ): Bookmarked {
    const outbox = database.#subscribe(source, options, caller);
    const wear = (): number => database.#running?.state.history.wear(Date.now()) ?? 0;
    let since = wear();
    const bookmark = (): void => {
      if (!outbox.drained || wear() - since < WEAR_BETWEEN_BOOKMARKS) return;
      since = wear();
      database.#running?.state.subscribers.bookmark(outbox);
    };
    return { subscription: outbox, bookmark };
  }

  static define(
    database: EmbeddedDatabase,
    view: Parameters<typeof toViewRequest>,
    { interrupt }: Caller,
  ): Promise<Commit> {
    return database.#call(({ state, sequencer }) => {
      const request = toViewRequest(...view);
      return sequencer.write(() =>
        state.arrangements.meter.polling(interrupt, () => state.prepareView(request)),
      );
    });
  }

  static prove(
    database: EmbeddedDatabase,
    asked: Parameters<typeof toWhyRequest>,
    { interrupt }: Caller,
  ): Promise<Proof> {
    return database.#call(({ state, sequencer }) => {
      const request = toWhyRequest(...asked);
      return sequencer.read(() => state.arrangements.meter.polling(interrupt, () => why(state, request)));
    });
  }

  /** Takes a checkpoint now, and gives the bytes that all have written since the database was opened. */
  static checkpoint(database: EmbeddedDatabase): Promise<number> {
    return database.#call(async ({ checkpointer, storage }) => {
      await checkpointer?.take();
      return storage?.checkpoints.written ?? 0;
    });
  }

  defineAttributes(attributes: unknown): Promise<Commit> {
    return this.#call(({ state, sequencer }) => {
      const declarations = toDeclarations(attributes);
      return sequencer.write(() => state.prepareAttributes(declarations));
    });
  }

  registerRules(text: unknown, options?: unknown): Promise<Commit> {
    return this.#call(({ state, sequencer }) => {
      const request = toRulesRequest(text, options);
      return sequencer.write(() => state.prepareRules(request.text, request.replace));
    });
  }

  dropRules(names: unknown): Promise<Commit> {
    return this.#call(({ state, sequencer }) => {
      const checked = toRuleNames(names);
      return sequencer.write(() => state.prepareDropRules(checked));
    });
  }

  transact(ops: unknown, options?: unknown): Promise<Commit> {
    return this.#call(({ sequencer }) =>
      sequencer.write({
        kind: 'transact',
        batch: toBatch(ops),
        identity: toIdentity(toTransactionId(options)),
      }),
    );
  }

  query(text: unknown, options?: unknown): Promise<QueryResult> {
    return this.#query({ text }, options);
  }

  subscribe(text: unknown, options?: unknown): Subscription {
    return this.#subscribe({ text }, options);
  }

  createView(name: unknown, text: unknown, options?: unknown): Promise<Commit> {
    return EmbeddedDatabase.define(this, [name, text, options], {});
  }

  dropView(name: unknown): Promise<Commit> {
    return this.#call(({ state, sequencer }) => {
      const checked = toViewName(name);
      return sequencer.write(() => state.prepareDropView(checked));
    });
  }

  listViews(): Promise<ViewDescription[]> {
    return this.#call(({ state, sequencer }) => sequencer.read(() => state.views.list()));
  }

  queryView(view: unknown, options?: unknown): Promise<QueryResult> {
    return this.#query({ view }, options);
  }

  subscribeView(view: unknown, options?: unknown): Subscription {
    return this.#subscribe({ view }, options);
  }

  explain(text: unknown, options?: unknown): Promise<Explanation> {
    return this.#explain({ text }, options);
  }

  explainView(view: unknown, options?: unknown): Promise<Explanation> {
    return this.#explain({ view }, options);
  }

  why(text: unknown, row: unknown, options?: unknown): Promise<Proof> {
    return EmbeddedDatabase.prove(this, [text, row, options], {});
  }

  impact(facts: unknown): Promise<Impact> {
    return this.#call(({ state, sequencer }) => {
      const retraction = toRetraction(facts);
      return sequencer.read(() => impact(state, retraction));
    });
  }

  async *backup(): AsyncIterable<Uint8Array> {
    const { checkpoint, release } = await this.#call(({ state, sequencer, checkpointer }) =>
      sequencer.read(
        () =>
          checkpointer?.hold() ?? {
            checkpoint: { history: state.lineage, position: 0, content: saveImage(state, new Archives()) },
            release: undefined,
          },
      ),
    );
    try {
      yield* writeBackup(checkpoint);
    } finally {
      release?.();
    }
  }

  stats(): Promise<Stats> {
    return this.#call(({ state, sequencer }) => sequencer.read(() => state.stats()));
  }

  close(): Promise<void> {
    this.#closing ??= this.#call(async ({ state, sequencer, checkpointer, storage }) => {
      await sequencer.read(() => state.subscribers.removeAll());
      await this.#mirror?.close();
      await checkpointer?.close();
      await storage?.close();
    });
    this.#running = undefined;
    return this.#closing;
  }

  #query(source: GivenSource, options: unknown, given?: Caller): Promise<QueryResult> {
    return this.#call((running) => {
      const request = toQueryRequest(source, options);
      const { state, sequencer } = this.#asked(running, request);
      const caller = given ?? withDeadline(request.timeout);
      return request.asOf === undefined
        ? sequencer.read(() => query(state, request, caller))
        : sequencer.readSlowly(() => queryAsOf(state, request, caller));
    });
  }

  #subscribe(source: GivenSource, options: unknown, caller: Caller = {}): Outbox {
    let asked: Running | undefined;
    const outbox: Outbox = new Outbox(this.#limits, async () => {
      if (this.#running) await asked?.sequencer.read(() => asked!.state.subscribers.remove(outbox));
    });
    this.#call((running) => {
      const request = toSubscribeRequest(source, options);
      const { state, sequencer } = (asked = this.#asked(running, request));
      return sequencer.readSlowly(async () => {
        if (outbox.ended) return;
        if (request.after === undefined) subscribe(state, request, outbox, caller);
        else await resume(state, request, outbox, caller);
      });
    }).catch((error: unknown) => outbox.end(toFactflowError(error)));
    return outbox;
  }

  #explain(source: GivenSource, options: unknown): Promise<Explanation> {
    return this.#call(({ state, sequencer }) => {
      const request = toExplainRequest(source, options);
      return sequencer.read(() => explain(state, questionOf(state, request)));
    });
  }

  /** The database itself, or the one that describes it. */
  #asked(running: Running, { system }: { system: boolean }): Running {
    if (!system) return running;
    this.#mirror ??= new Mirror(newLineage(), running);
    this.#mirror.refresh();
    return this.#mirror;
  }

  /** Turns a refusal of the arguments into a rejection, like any other. */
  #call<T>(action: (running: Running) => Promise<T>): Promise<T> {
    try {
      if (!this.#running) throw closed();
      return action(this.#running);
    } catch (error) {
      return Promise.reject(toFactflowError(error));
    }
  }
}

function newLineage(): string {
  return randomBytes(8).toString('hex');
}

function withDeadline(timeout: number | undefined): Caller {
  if (timeout === undefined) return {};
  const deadline = performance.now() + timeout;
  const interrupt = (): void => {
    if (performance.now() > deadline)
      throw new FactflowError('DEADLINE_EXCEEDED', 'the query has passed its timeout');
  };
  return { interrupt };
}
