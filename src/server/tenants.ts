// The databases of one server. Each runs on a thread of its own while there are threads to spare, so that whatever one
// does, from parsing to collecting its garbage, the operating system keeps the others and the gateway going.
import { existsSync } from 'node:fs';
import type { Tuning } from '../database/index.js';
import { databasesIn, folderOf, removeFolder } from '../database/layout.js';
import {
  exhausted,
  FactflowError,
  type Limits,
  MAX_TIMER_MS,
  plural,
  stopping,
  toFactflowError,
  toLimits,
  warn,
} from '../protocol/index.js';
import type { Log } from './monitoring/log.js';
import { Thread } from './thread.js';

export interface Hosting extends Tuning {
  /** Without a folder, all is kept in memory. */
  readonly dir?: string;
  /** Limits of single databases, by name, in place of those in `limits`. */
  readonly databaseLimits?: Readonly<Record<string, Partial<Limits>>>;
  /** How many threads run databases. Further databases share them. */
  readonly threads?: number;
  /** After how many milliseconds without a call a database leaves memory. */
  readonly idle?: number;
  /** How many databases may be in memory. */
  readonly openDatabases?: number;
}

/** It stays open, since its lock is what keeps a second server off the folder. */
const DEFAULT = 'default';

/** A database in memory. */
export interface Tenant {
  readonly name: string;
  readonly thread: Thread;
  readonly limits: Limits;
  /** The means to end each of its calls. */
  readonly calls: Set<(failure: FactflowError) => void>;
  /** The weight of the requests that it has not begun to answer. */
  queued: number;
}

interface Entry extends Tenant {
  readonly opened: Promise<void>;
  /** Those who have asked for it and are not done. */
  users: number;
  isOpen?: boolean;
  timer?: NodeJS.Timeout;
}

export class Tenants {
  readonly #hosting: Hosting;
  readonly #log: Log | undefined;
  readonly #threads = new Set<Thread>();
  /** The least recently used comes first. */
  readonly #open = new Map<string, Entry>();
  /** Settles when a database's folder is free again. */
  readonly #leaving = new Map<string, Promise<void>>();
  /** Databases that were only in memory, on a thread that died. */
  readonly #lost = new Map<string, FactflowError>();
  #closed = false;

  constructor(hosting: Hosting, log?: Log) {
    this.#hosting = hosting;
    this.#log = log;
  }

  /** Those that have recovered. Looking at them is not a use. */
  get loaded(): Tenant[] {
    return [...this.#open.values()].filter(({ isOpen }) => isOpen);
  }

  get threads(): number {
    return this.#threads.size;
  }

  async start(): Promise<void> {
    (await this.use(DEFAULT)).done();
  }

  /** Opens a database if need be. It stays in memory until `done` is called. */
  async use(name: string): Promise<{ tenant: Tenant; done: () => void }> {
    while (this.#leaving.has(name)) await this.#leaving.get(name);
    if (this.#closed) throw stopping();
    if (this.#lost.has(name)) throw this.#lost.get(name)!;
    const entry = this.#open.get(name) ?? this.#load(name);
    entry.users++;
    clearTimeout(entry.timer);
    await entry.opened;
    entry.isOpen = true;
    if (this.#open.get(name) !== entry) return this.use(name);
    return { tenant: entry, done: () => --entry.users === 0 && this.#rest(entry) };
  }

  async list(): Promise<{ name: string; loaded: boolean }[]> {
    const { dir } = this.#hosting;
    const names = new Set([
      ...(dir === undefined ? [] : await databasesIn(dir)),
      ...this.#open.keys(),
      ...this.#lost.keys(),
    ]);
    return [...names].sort().map((name) => ({ name, loaded: this.#open.has(name) }));
  }

  /** Ends its calls and deletes all of it. Its next use starts a new one. */
  async drop(name: string): Promise<void> {
    while (this.#leaving.has(name)) await this.#leaving.get(name);
    if (this.#closed) throw stopping();
    const { dir } = this.#hosting;
    const [entry, folder] = [this.#open.get(name), dir === undefined ? undefined : folderOf(dir, name)];
    if (!this.#lost.delete(name) && !entry && !(folder && existsSync(folder)))
      throw new FactflowError('NOT_FOUND', `there is no database ${name}`);
    for (const end of entry?.calls ?? [])
      end(new FactflowError('FAILED_PRECONDITION', `the database ${name} was dropped`));
    await this.#leave(name, entry, async () => void (folder && (await removeFolder(folder))));
    this.#log?.info('database dropped', { database: name });
    if (name === DEFAULT) await this.start();
  }

  /** Finishes the transactions that databases have taken, and ends their queries and streams. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const thread of this.#threads) thread.interruptQueries();
    await Promise.allSettled([
      ...this.#leaving.values(),
      ...Array.from(this.#open.values(), (entry) => this.#leave(entry.name, entry)),
    ]);
    await Promise.all(Array.from(this.#threads, (thread) => thread.end(stopping())));
  }

  #load(name: string): Entry {
    const {
      dir,
      databaseLimits = {},
      openDatabases = 1024,
      retention,
      retentionBytes,
      checkpointBytes,
      workers,
    } = this.#hosting;
    if (this.#open.size >= openDatabases) {
      const resting = [...this.#open.values()].find((entry) => this.#mayLeave(entry));
      if (!resting)
        throw exhausted(
          `the server is at its limit of ${plural(openDatabases, 'open database')} (--open-databases)`,
        );
      void this.#leave(resting.name, resting);
    }
    const limits = toLimits({
      ...this.#hosting.limits,
      ...(Object.hasOwn(databaseLimits, name) && databaseLimits[name]),
    });
    const [thread, began] = [this.#place(name), performance.now()];
    const options = { dir, database: name, retention, retentionBytes, checkpointBytes, workers, limits };
    const opened = thread.perform({ kind: 'open', database: name, options });
    const entry: Entry = { name, thread, limits, calls: new Set(), queued: 0, opened, users: 0 };
    this.#open.set(name, entry);
    opened.then(
      () =>
        this.#log?.info('database loaded', {
          database: name,
          durationMs: Math.round(performance.now() - began),
        }),
      (failure: FactflowError) => {
        if (this.#open.get(name) !== entry) return;
        this.#log?.error('database failed', failure, { database: name, during: 'load' });
        void this.#leave(name, entry);
      },
    );
    return entry;
  }

  #place(name: string): Thread {
    const [emptiest] = [...this.#threads].sort((a, b) => a.tenants.size - b.tenants.size);
    const isFull = this.#threads.size >= (this.#hosting.threads ?? 64);
    const thread = emptiest?.tenants.size === 0 || isFull ? emptiest : this.#spawn();
    thread.tenants.add(name);
    return thread;
  }

  #spawn(): Thread {
    const thread: Thread = new Thread({
      onDeath: (failure, cause) => this.#mourn(thread, failure, cause),
      onWarning: (message) => {
        const [database, another] = thread.tenants;
        if (this.#log) this.#log.warn(message, another === undefined ? { database } : {});
        else warn(message);
      },
    });
    this.#threads.add(thread);
    return thread;
  }

  #mayLeave({ name, users }: Entry): boolean {
    return users === 0 && name !== DEFAULT && this.#hosting.dir !== undefined;
  }

  #rest(entry: Entry): void {
    if (this.#open.get(entry.name) !== entry) return;
    this.#open.delete(entry.name);
    this.#open.set(entry.name, entry);
    const idle = Math.min(this.#hosting.idle ?? 300_000, MAX_TIMER_MS);
    if (this.#mayLeave(entry))
      entry.timer = setTimeout(() => void this.#leave(entry.name, entry), idle).unref();
  }

  /** Closes a database, and calls `then` before anyone can open it again. Only `then` can fail. */
  #leave(name: string, entry: Entry | undefined, then?: () => Promise<void>): Promise<void> {
    this.#open.delete(name);
    clearTimeout(entry?.timer);
    const left = (entry ? this.#unload(entry) : Promise.resolve()).then(then);
    const forget = (): void => void this.#leaving.delete(name);
    this.#leaving.set(name, left.then(forget, forget));
    return left;
  }

  /** A thread without databases ends, which gives all of its memory back. */
  async #unload({ name, thread, opened }: Entry): Promise<void> {
    const close = async (): Promise<void> => {
      try {
        await thread.perform({ kind: 'close', database: name });
        this.#log?.info('database unloaded', { database: name });
      } catch (error) {
        // The death of its thread has been told already.
        if (this.#threads.has(thread))
          this.#log?.error('database failed', toFactflowError(error), { database: name, during: 'unload' });
      }
    };
    await opened.then(close, () => undefined);
    thread.tenants.delete(name);
    if (thread.tenants.size === 0 && this.#threads.delete(thread)) await thread.end(stopping());
  }

  #mourn(thread: Thread, failure: FactflowError, cause: string): void {
    const { message } = failure;
    this.#threads.delete(thread);
    for (const entry of [...this.#open.values()].filter((each) => each.thread === thread)) {
      if (this.#log)
        this.#log.error('database failed', failure, { database: entry.name, during: 'run', cause });
      else warn(`${entry.name}: ${message}`);
      if (this.#hosting.dir === undefined)
        this.#lost.set(
          entry.name,
          new FactflowError('DATA_LOSS', `${message}, and it was only in memory: drop it to start anew`),
        );
      void this.#leave(entry.name, entry);
      if (entry.name === DEFAULT && entry.isOpen) this.start().catch(() => undefined);
    }
  }
}
