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
  type FactflowError,
  type GivenSource,
  type Identity,
  type Limits,
  type QueryResult,
  type Stats,
  type Subscription,
  toBatch,
  toFactflowError,
  toIdentity,
  toQueryRequest,
  toSubscribeRequest,
  toTransactionId,
  toWriterDescription,
  type ViewDescription,
  type Writer,
  type WriterDescription,
  WriterHandle,
} from '../protocol/index.js';
import {
  Archives,
  type Disk,
  type SharedDatabase,
  openStorage,
  type Storage,
  writeBackup,
} from '../storage/index.js';
import { readTx } from './query/cursors.js';
import { withTimeout } from './reads/deadline.js';
import { saveImage } from './durability/image.js';
import { explain, impact, SystemDatabase, why } from './reads/insight/index.js';
import { Outbox } from './live/outbox.js';
import { type Caller, query, queryAsOf, queryThrough, specOf, resume, subscribe } from './reads/reads.js';
import { recover } from './durability/recovery.js';
import { recoverReplica } from './durability/replica.js';
import { Running } from './running.js';
import { SchemaCalls } from './schema-calls.js';
import type { ServerSettings, Settings } from './settings.js';
import { State } from './state.js';
import { WriterCalls } from './time/calls.js';

/** So a quiet reader costs a few updates for each length of the history, however busy the database is. */
const WEAR_BETWEEN_BOOKMARKS = 0.1;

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
  readonly #schema = EmbeddedDatabase.on(this, {});
  #running: Running | undefined;
  #mirror: SystemDatabase | undefined;
  #closing: Promise<void> | undefined;

  private constructor(running: Running) {
    this.#running = running;
    this.#limits = running.state.limits;
  }

  /** Recovers from a disk, which it takes over. Without one, all is kept in memory. */
  static async open(disk: Disk | undefined, settings: Settings, folder?: string): Promise<EmbeddedDatabase> {
    if (!disk) return new EmbeddedDatabase(new Running({ state: new State(newLogId(), settings) }));
    let storage: Storage | undefined;
    try {
      storage = await openStorage(disk, settings.warn);
      return new EmbeddedDatabase(new Running({ ...(await recover(storage, settings, folder)), storage }));
    } catch (error) {
      await storage?.close();
      throw toFactflowError(error);
    }
  }

  /** An empty database that stands in for one that does not exist. Its cursors are good for that one, once it does. */
  static placeholder(settings: Settings & ServerSettings): EmbeddedDatabase {
    return new EmbeddedDatabase(new Running({ state: new State(settings.placeholderLogId, settings) }));
  }

  /**
   * Serves a cluster's database, with checkpoints in a folder. After `onLoss` it refuses all calls, and must be closed.
   * The caller closes the stream.
   */
  static async replicate(
    holding: SharedDatabase,
    folder: string,
    settings: Settings,
    onLoss: (failure: FactflowError) => void,
  ): Promise<EmbeddedDatabase> {
    const running = new Running(await recoverReplica(holding, folder, settings));
    running.sequencer.onLoss = onLoss;
    return new EmbeddedDatabase(running);
  }

  /** Says that a caller has seen a commit, perhaps on another server. */
  static expect(database: EmbeddedDatabase, tx: number): void {
    database.#running?.sequencer.expect(tx);
  }

  /** A change of schema is not made once its caller has gone, who may since have made others through another server. */
  static on(database: EmbeddedDatabase, caller: Caller): SchemaCalls {
    return new SchemaCalls((action) => database.#call(action), caller);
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
    return this.#schema.defineAttributes(attributes);
  }

  registerRules(text: unknown, options?: unknown): Promise<Commit> {
    return this.#schema.registerRules(text, options);
  }

  dropRules(names: unknown): Promise<Commit> {
    return this.#schema.dropRules(names);
  }

  transact(ops: unknown, options?: unknown): Promise<Commit> {
    return this.#call(({ sequencer }) =>
      sequencer.write(
        { kind: 'transact', batch: toBatch(ops), identity: toIdentity(toTransactionId(options)) },
        toCommit,
      ),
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
    return this.#schema.createView(name, text, options);
  }

  dropView(name: unknown): Promise<Commit> {
    return this.#schema.dropView(name);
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
            checkpoint: { history: state.logId, position: 0, content: saveImage(state, new Archives()) },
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
    this.#closing ??= this.#call(async (running) => {
      await running.stop();
      await this.#mirror?.close();
      await running.close();
    });
    this.#running = undefined;
    return this.#closing;
  }

  #query(source: GivenSource, options: unknown, given: Caller = {}): Promise<QueryResult> {
    return this.#call((running) => {
      const request = toQueryRequest(source, options);
      const { state, sequencer } = this.#asked(running, request);
      sequencer.expect(request.asOf ?? 0);
      const ask = (caller: Caller): Promise<QueryResult> => {
        if (request.through !== undefined)
          return sequencer.readAsync(() => queryThrough(state, request, caller)).then(({ result }) => result);
        return request.asOf === undefined
          ? sequencer.read(() => query(state, request, caller))
          : sequencer.readAsync(() => queryAsOf(state, request, caller));
      };
      return request.timeout === undefined ? ask(given) : withTimeout(request.timeout, ask);
    });
  }

  #subscribe(source: GivenSource, options: unknown, caller: Caller = {}): Outbox {
    let asked: Running | SystemDatabase | undefined;
    const outbox: Outbox = new Outbox(this.#limits, async () => {
      if (this.#running) await asked?.sequencer.between(() => asked!.state.subscribers.remove(outbox));
    });
    this.#call((running) => {
      const request = toSubscribeRequest(source, options);
      // A placeholder has no system facts to follow, so that its readers can go on from the start of the real ones.
      const system = request.system && running.state.logId !== running.state.settings.placeholderLogId;
      const { state, sequencer } = (asked = this.#asked(running, { system }));
      sequencer.expect(readTx(request.after ?? ''));
      return sequencer.readAsync(async () => {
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
      return sequencer.read(() => explain(state, specOf(state, request)));
    });
  }

  /** The database itself, or the one that describes it. */
  #asked(running: Running, { system }: { system: boolean }): Running | SystemDatabase {
    if (!system) return running;
    this.#mirror ??= new SystemDatabase(newLogId(), running);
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

function newLogId(): string {
  return randomBytes(8).toString('hex');
}

function toCommit(tx: number): Commit {
  return { tx };
}
