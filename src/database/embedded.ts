import { randomBytes } from 'node:crypto';
import {
  type Batch,
  closed,
  type Commit,
  type Database,
  type GivenSource,
  type Identity,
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
import { Outbox } from './outbox.js';
import { query, queryAsOf, resume, subscribe } from './reads.js';
import { recover } from './recovery.js';
import { Sequencer } from './sequencer.js';
import type { Settings } from './settings.js';
import { State } from './state.js';

interface Running {
  readonly state: State;
  readonly sequencer: Sequencer;
  readonly storage?: Storage;
  readonly checkpointer?: Checkpointer;
}

/** A subscription for a reader that resumes by itself, and so needs a recent cursor. */
export interface Bookmarked {
  readonly subscription: Subscription;
  /** Sends an empty update with a newer cursor, if the reader has taken all others. */
  readonly bookmark: () => void;
}

/**
 * A database in this process. It trusts nothing about its arguments, and copies them before it returns.
 * What is not part of the `Database` interface is static, which keeps it from users.
 */
export class EmbeddedDatabase implements Database {
  #running: Running | undefined;
  #closing: Promise<void> | undefined;

  private constructor(running: Running) {
    this.#running = running;
  }

  /** Recovers from a disk, which it takes over. Without one, all is kept in memory. */
  static async open(disk: Disk | undefined, settings: Settings): Promise<EmbeddedDatabase> {
    if (!disk) {
      const state = new State(randomBytes(8).toString('hex'), settings);
      return new EmbeddedDatabase({ state, sequencer: new Sequencer(state, undefined) });
    }
    for (const damage of [...disk.log.damage, ...disk.checkpoints.damage]) settings.warn(damage);
    let storage: Storage | undefined;
    try {
      storage = await openStorage(disk);
      const recovered = await recover(storage, settings);
      const sequencer = new Sequencer(recovered.state, storage.log);
      const checkpointer = new Checkpointer(storage, recovered, sequencer);
      return new EmbeddedDatabase({ state: recovered.state, sequencer, storage, checkpointer });
    } catch (error) {
      await storage?.close();
      throw toFactflowError(error);
    }
  }

  /** `transact`, for operations that were checked as they arrived. */
  static commit(database: EmbeddedDatabase, batch: Batch, identity: Identity | undefined): Promise<Commit> {
    return database.#call(({ sequencer }) => sequencer.write({ kind: 'transact', batch, identity }));
  }

  /** With `confirms`, a resumed subscription starts with an empty update at its cursor. */
  static follow(
    database: EmbeddedDatabase,
    source: GivenSource,
    options: unknown,
    confirms: boolean,
  ): Bookmarked {
    const outbox = database.#subscribe(source, options, confirms);
    const bookmark = (): void => {
      const state = database.#running?.state;
      if (outbox.drained) state?.subscribers.with(outbox, (subscriber) => subscriber.bookmark(state.tx));
    };
    return { subscription: outbox, bookmark };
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
    return this.#subscribe({ text }, options, false);
  }

  createView(name: unknown, text: unknown, options?: unknown): Promise<Commit> {
    return this.#call(({ state, sequencer }) => {
      const request = toViewRequest(name, text, options);
      return sequencer.write(() => state.prepareView(request));
    });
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
    return this.#subscribe({ view }, options, false);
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
      await checkpointer?.close();
      await storage?.close();
    });
    this.#running = undefined;
    return this.#closing;
  }

  #query(source: GivenSource, options: unknown): Promise<QueryResult> {
    return this.#call(({ state, sequencer }) => {
      const request = toQueryRequest(source, options);
      const { asOf } = request;
      return asOf === undefined
        ? sequencer.read(() => query(state, request))
        : sequencer.readSlowly(() => queryAsOf(state, request, asOf));
    });
  }

  #subscribe(source: GivenSource, options: unknown, confirms: boolean): Outbox {
    const outbox: Outbox = new Outbox(async () => {
      const running = this.#running;
      await running?.sequencer.read(() => running.state.subscribers.remove(outbox));
    });
    this.#call(({ state, sequencer }) => {
      const request = toSubscribeRequest(source, options);
      return sequencer.readSlowly(async () => {
        if (outbox.ended) return;
        if (request.after === undefined) subscribe(state, request, outbox);
        else await resume(state, request, outbox, confirms);
      });
    }).catch((error: unknown) => outbox.end(toFactflowError(error)));
    return outbox;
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
