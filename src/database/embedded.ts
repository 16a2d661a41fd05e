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
  toWriterDescription,
  type ViewDescription,
  type Writer,
  type WriterDescription,
  WriterHandle,
} from '../protocol/index.js';
import { Archives, type Disk, openStorage, type Storage, writeBackup } from '../storage/index.js';
import { Checkpointer } from './checkpointer.js';
import { withTimeout } from './deadline.js';
import { saveImage } from './image.js';
import { explain, impact, Mirror, why } from './insight/index.js';
import { Outbox } from './outbox.js';
import {
  type Proposal,
  proposeAttributes,
  proposeDropRules,
  proposeDropView,
  proposeRules,
  proposeView,
} from './proposals.js';
import { type Caller, query, queryAsOf, queryThrough, questionOf, resume, subscribe } from './reads.js';
import { recover } from './recovery.js';
import { Sequencer } from './sequencer.js';
import type { Settings } from './settings.js';
import { State } from './state.js';
import { WriterCalls } from './time/calls.js';
import { Timekeeper } from './time/timekeeper.js';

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
  readonly #writers = new WriterCalls((action) => this.#call(action));
  readonly #timekeeper: Timekeeper;
  #running: Running | undefined;
  #mirror: Mirror | undefined;
  #closing: Promise<void> | undefined;

  private constructor(running: Running) {
    this.#running = running;
    this.#limits = running.state.limits;
    this.#timekeeper = new Timekeeper(running.state, running.sequencer);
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

  static writersOf(database: EmbeddedDatabase): WriterCalls {
    return database.#writers;
  }

  /** `transact`, for operations that were checked as they arrived. */
  static commit(database: EmbeddedDatabase, batch: Batch, identity: Identity | undefined): Promise<Commit> {
    return database.#call(({ sequencer }) =>
      sequencer.write({ kind: 'transact', batch, identity }, toCommit),
    );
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
    return database.#amend(
      () => toViewRequest(...view),
      (state, request) => state.arrangements.meter.polling(interrupt, () => proposeView(state, request)),
    );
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
    return this.#amend(() => toDeclarations(attributes), proposeAttributes);
  }

  registerRules(text: unknown, options?: unknown): Promise<Commit> {
    return this.#amend(
      () => toRulesRequest(text, options),
      (state, request) => proposeRules(state, request.text, request.replace),
    );
  }

  dropRules(names: unknown): Promise<Commit> {
    return this.#amend(() => toRuleNames(names), proposeDropRules);
  }

  transact(ops: unknown, options?: unknown): Promise<Commit> {
    return this.#call(() =>
      EmbeddedDatabase.commit(this, toBatch(ops), toIdentity(toTransactionId(options))),
    );
  }

  async writer(name: unknown, options?: unknown): Promise<Writer> {
    const writers = this.#writers;
    return new WriterHandle(await writers.open(name, options), {
      write: (time, ops, given) =>
        writers.write(name, time, toBatch(ops), toIdentity(toTransactionId(given))),
      advance: (time, heard) => writers.advance(name, time, heard),
      close: (heard) => writers.close(name, heard),
    });
  }

  async listWriters(): Promise<WriterDescription[]> {
    return (await this.#writers.list()).map(toWriterDescription);
  }

  async closeWriter(name: unknown): Promise<Commit> {
    return toCommit((await this.#writers.close(name, 0)).tx);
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
    return this.#amend(() => toViewName(name), proposeDropView);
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
      this.#timekeeper.stop();
      await sequencer.read(() => {
        sequencer.pacemaker = undefined;
        state.subscribers.removeAll();
        state.waiters.failAll(closed());
      });
      await this.#mirror?.close();
      await checkpointer?.close();
      await storage?.close();
    });
    this.#running = undefined;
    return this.#closing;
  }

  /** The arguments are checked at once, and the change when its turn comes. */
  #amend<T>(checked: () => T, propose: (state: State, request: T) => Proposal): Promise<Commit> {
    return this.#call(({ state, sequencer }) => {
      const request = checked();
      return sequencer.write(() => propose(state, request), toCommit);
    });
  }

  #query(source: GivenSource, options: unknown, given: Caller = {}): Promise<QueryResult> {
    return this.#call((running) => {
      const request = toQueryRequest(source, options);
      const { state, sequencer } = this.#asked(running, request);
      const ask = (caller: Caller): Promise<QueryResult> => {
        if (request.through !== undefined)
          return sequencer
            .readSlowly(() => queryThrough(state, request, caller))
            .then(({ result }) => result);
        return request.asOf === undefined
          ? sequencer.read(() => query(state, request, caller))
          : sequencer.readSlowly(() => queryAsOf(state, request, caller));
      };
      return request.timeout === undefined ? ask(given) : withTimeout(request.timeout, ask);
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

function toCommit(tx: number): Commit {
  return { tx };
}
