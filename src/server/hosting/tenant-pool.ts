// Loads a server's databases on demand, and evicts idle ones. Up to the limit on threads, each database has its own
// thread, so that its parsing, evaluation and garbage collection block neither the other databases nor the gateway.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Tuning } from '../../database/index.js';
import { folderOf, REPLICAS } from '../../database/durability/layout.js';
import { toMachineLimits } from '../../database/limits.js';
import { readStartMarker } from '../../database/durability/start-marker.js';
import {
  exhausted,
  FactflowError,
  type Limits,
  MAX_TIMER_MS,
  plural,
  stopping,
  toFactflowError,
  warn,
} from '../../protocol/index.js';
import type { Catalogue } from './catalogue.js';
import type { Log } from '../logging/log.js';
import { Placeholders } from './placeholders.js';
import { newTenant, type Tenant, type TenantUse } from './tenant.js';
import { Thread } from './thread.js';

export interface HostingOptions extends Tuning {
  /** Limits for individual databases, by name, which override `limits`. */
  readonly databaseLimits?: Readonly<Record<string, Partial<Limits>>>;
  /** How many threads run databases. Further databases share those threads. */
  readonly threads?: number;
  /** After how many milliseconds without a call a database is unloaded. */
  readonly idle?: number;
  /** How many databases may be in memory. */
  readonly openDatabases?: number;
}

export const IDLE_MS = 300_000;
/** How often to check whether another process has created a database that has a placeholder here. */
const CREATION_POLL_MS = 200;

interface Entry extends Tenant {
  isOpen?: boolean;
  /** The text of the database's start marker (see `start-marker.ts`) before this load. */
  readonly marker: string | undefined;
  /** Whether the thread died while it evaluated a view during loading. The next load skips that view. */
  diedInView?: boolean;
  timer?: NodeJS.Timeout;
}

export class TenantPool {
  readonly #hosting: HostingOptions;
  readonly #maxOpen: number;
  readonly #idleMs: number;
  readonly #catalogue: Catalogue | undefined;
  /** The database that a single server never evicts, since its lock keeps a second server out of the folder. */
  readonly #pinned: string | undefined;
  readonly #log: Log | undefined;
  readonly #threads = new Set<Thread>();
  /** The open databases, least recently used first. */
  readonly #open = new Map<string, Entry>();
  /** For each database that is closing, a promise that resolves when the database can be opened again. */
  readonly #closing = new Map<string, Promise<void>>();
  /** The databases whose data is lost, because they were only in memory and their thread died. */
  readonly #lost = new Map<string, FactflowError>();
  readonly #placeholders: Placeholders;
  #isPolling = false;
  #closed = false;

  /** Without a catalogue, all data is kept in memory. */
  constructor(hosting: HostingOptions, catalogue: Catalogue | undefined, log?: Log) {
    this.#hosting = hosting;
    this.#maxOpen = hosting.openDatabases ?? 1024;
    this.#idleMs = Math.min(hosting.idle ?? IDLE_MS, MAX_TIMER_MS);
    this.#catalogue = catalogue;
    this.#pinned = catalogue?.replica ? undefined : 'default';
    this.#log = log;
    this.#placeholders = new Placeholders(this.#idleMs);
  }

  /** The databases that have finished loading. Reading this list does not delay their eviction. */
  get loaded(): Tenant[] {
    return [...this.#open.values()].filter(({ isOpen }) => isOpen);
  }

  get threads(): number {
    return this.#threads.size;
  }

  async start(): Promise<void> {
    if (this.#pinned) (await this.useOrCreate(this.#pinned)).done();
  }

  /** Acquires a database, loading it if necessary. If the database does not exist, acquires a placeholder for it. */
  async use(name: string): Promise<TenantUse> {
    const exists = await this.exists(name);
    if (exists || this.#open.has(name)) return this.useOrCreate(name);
    this.#checkAvailable();
    if (this.#placeholders.size >= this.#maxOpen && !this.#placeholders.has(name))
      throw exhausted(
        `the server is at its limit of reading ${plural(this.#maxOpen, 'database')} that do not exist (--open-databases)`,
      );
    const using = this.#placeholders.use(name, this.#limitsOf(name));
    void this.#pollForCreations();
    return (await using) ?? this.use(name);
  }

  /** Acquires a database, loading or creating it if necessary, and moves its placeholder's calls to it. */
  async useOrCreate(name: string): Promise<TenantUse> {
    do await this.#untilClosed(name);
    while (this.#closing.has(name));
    if (this.#lost.has(name)) throw this.#lost.get(name)!;
    const entry = this.#open.get(name) ?? this.#load(name);
    const use = this.#retain(entry);
    await entry.opened.catch((error: unknown) => {
      if (!entry.diedInView) throw error;
    });
    entry.isOpen = true;
    if (this.#open.get(name) !== entry) return this.useOrCreate(name);
    this.#placeholders.handOver(name, () => this.#retain(entry));
    return use;
  }

  async exists(name: string): Promise<boolean> {
    await this.#untilClosed(name);
    return this.#open.has(name) || this.#lost.has(name) || ((await this.#catalogue?.has(name)) ?? false);
  }

  async list(): Promise<{ name: string; loaded: boolean }[]> {
    this.#checkAvailable();
    const names = new Set([
      ...((await this.#catalogue?.names()) ?? []),
      ...this.#open.keys(),
      ...this.#lost.keys(),
    ]);
    return [...names].sort().map((name) => ({ name, loaded: this.#open.has(name) }));
  }

  /** Ends a database's calls and deletes its data. The next write to that name creates a new database. */
  async drop(name: string): Promise<void> {
    const catalogue = this.#catalogue;
    do await this.#untilClosed(name);
    while (this.#closing.has(name));
    const entry = this.#open.get(name);
    const wasKnown = this.#lost.delete(name) || entry !== undefined;
    for (const call of entry?.calls ?? [])
      call.abort(new FactflowError('FAILED_PRECONDITION', `the database ${name} was dropped`));
    await this.#evict(name, entry, async () => {
      if (await catalogue?.has(name)) await catalogue!.remove(name);
      else if (!wasKnown) throw new FactflowError('NOT_FOUND', `there is no database ${name}`);
    });
    this.#log?.info('database dropped', { database: name });
    if (name === this.#pinned) await this.start();
  }

  /** Fails every open call of every database, so that clients retry on another server. */
  endCalls(failure: FactflowError): void {
    for (const { calls } of this.#open.values()) for (const call of calls) call.abort(failure);
    for (const name of this.#placeholders.names) this.#placeholders.endCalls(name, failure);
  }

  /** Refuses further calls, and stops all evaluation except that of commits. `close` must follow. */
  interruptEvaluations(): void {
    this.#closed = true;
    for (const thread of this.#threads) thread.interruptEvaluations();
  }

  /** Finishes the transactions that databases have accepted, and ends their queries and streams. */
  async close(): Promise<void> {
    this.interruptEvaluations();
    await Promise.allSettled([
      this.#placeholders.close(),
      ...this.#closing.values(),
      ...Array.from(this.#open.values(), (entry) => this.#evict(entry.name, entry)),
    ]);
    await Promise.all(Array.from(this.#threads, (thread) => thread.end(stopping())));
  }

  #checkAvailable(): void {
    if (this.#closed) throw stopping();
    if (this.#catalogue?.outage) throw this.#catalogue.outage;
  }

  async #untilClosed(name: string): Promise<void> {
    this.#checkAvailable();
    await this.#closing.get(name);
    this.#checkAvailable();
  }

  #retain(entry: Entry): TenantUse {
    entry.users++;
    clearTimeout(entry.timer);
    return { tenant: entry, done: () => --entry.users === 0 && this.#markIdle(entry) };
  }

  /** Another server of a cluster, or `factflow restore`, can create a database without this server being told. */
  async #pollForCreations(): Promise<void> {
    if (this.#isPolling) return;
    this.#isPolling = true;
    while (this.#placeholders.size > 0) {
      await sleep(CREATION_POLL_MS, undefined, { ref: false });
      for (const name of this.#placeholders.names) {
        try {
          if (await this.exists(name)) (await this.useOrCreate(name)).done();
        } catch (error) {
          this.#placeholders.endCalls(name, toFactflowError(error));
        }
      }
    }
    this.#isPolling = false;
  }

  #limitsOf(name: string): Limits {
    const { limits, databaseLimits = {} } = this.#hosting;
    return toMachineLimits({ ...limits, ...(Object.hasOwn(databaseLimits, name) && databaseLimits[name]) });
  }

  #markerOf(name: string): string | undefined {
    const { dir, replica } = this.#catalogue ?? {};
    return dir && readStartMarker(folderOf(dir, name, replica && REPLICAS));
  }

  #load(name: string): Entry {
    const { dir, replica } = this.#catalogue ?? {};
    const { retention, retentionBytes, checkpointBytes, workers } = this.#hosting;
    if (this.#open.size >= this.#maxOpen) {
      const idlest = [...this.#open.values()].find((entry) => this.#isEvictable(entry));
      if (!idlest)
        throw exhausted(
          `the server is at its limit of ${plural(this.#maxOpen, 'open database')} (--open-databases)`,
        );
      void this.#evict(idlest.name, idlest);
    }
    const [limits, marker] = [this.#limitsOf(name), this.#markerOf(name)];
    const [thread, began] = [this.#assignThread(name), performance.now()];
    const options = { dir, database: name, retention, retentionBytes, checkpointBytes, workers, limits };
    const opened = thread.perform({ kind: 'open', database: name, options, replica });
    const entry: Entry = { ...newTenant({ name, key: name, thread, limits, opened }), marker };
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
        void this.#evict(name, entry);
      },
    );
    return entry;
  }

  #assignThread(name: string): Thread {
    const [emptiest] = [...this.#threads].sort((a, b) => a.tenants.size - b.tenants.size);
    const isFull = this.#threads.size >= (this.#hosting.threads ?? 64);
    const thread = emptiest?.tenants.size === 0 || isFull ? emptiest : this.#spawn();
    thread.tenants.add(name);
    return thread;
  }

  #spawn(): Thread {
    const thread: Thread = new Thread({
      onDeath: (failure, cause) => this.#onThreadDeath(thread, failure, cause),
      onLoss: (name, failure) => this.#onLogLost(name, thread, failure),
      onWarning: (message) => {
        const [database, another] = thread.tenants;
        if (this.#log) this.#log.warn(message, another === undefined ? { database } : {});
        else warn(message);
      },
    });
    this.#threads.add(thread);
    return thread;
  }

  #isEvictable({ name, users }: Entry): boolean {
    return users === 0 && name !== this.#pinned && this.#catalogue !== undefined;
  }

  #markIdle(entry: Entry): void {
    if (this.#open.get(entry.name) !== entry) return;
    this.#open.delete(entry.name);
    this.#open.set(entry.name, entry);
    if (this.#isEvictable(entry))
      entry.timer = setTimeout(() => void this.#evict(entry.name, entry), this.#idleMs).unref();
  }

  /** Closes a database, and runs `then` before the database can be opened again. Rejects only if `then` does. */
  #evict(name: string, entry: Entry | undefined, then?: () => Promise<void>): Promise<void> {
    this.#open.delete(name);
    clearTimeout(entry?.timer);
    const closed = (entry ? this.#unload(entry) : Promise.resolve()).then(then);
    const forget = (): void => void this.#closing.delete(name);
    this.#closing.set(name, closed.then(forget, forget));
    return closed;
  }

  /** Closes a database on its thread. A thread with no databases left is terminated, which frees all its memory. */
  async #unload({ name, thread, opened }: Entry): Promise<void> {
    const close = async (): Promise<void> => {
      try {
        await thread.perform({ kind: 'close', database: name });
        this.#log?.info('database unloaded', { database: name });
      } catch (error) {
        // If the thread has died, `#onThreadDeath` has already logged the failure.
        if (this.#threads.has(thread))
          this.#log?.error('database failed', toFactflowError(error), { database: name, during: 'unload' });
      }
    };
    await opened.then(close, () => undefined);
    thread.tenants.delete(name);
    if (thread.tenants.size === 0 && this.#threads.delete(thread)) await thread.end(stopping());
  }

  /** Evicts a replica that can no longer follow its shared log. The next call loads the database again. */
  #onLogLost(name: string, thread: Thread, failure: FactflowError): void {
    const entry = this.#open.get(name);
    if (entry?.thread !== thread) return;
    this.#log?.warn(failure.message, { database: name });
    for (const call of entry.calls) call.abort(failure);
    void this.#evict(name, entry);
  }

  #onThreadDeath(thread: Thread, failure: FactflowError, cause: string): void {
    const { message } = failure;
    this.#threads.delete(thread);
    for (const entry of [...this.#open.values()].filter((each) => each.thread === thread)) {
      if (this.#log)
        this.#log.error('database failed', failure, { database: entry.name, during: 'run', cause });
      else warn(`${entry.name}: ${message}`);
      if (!this.#catalogue)
        this.#lost.set(
          entry.name,
          new FactflowError('DATA_LOSS', `${message}, and it was only in memory: drop it to start anew`),
        );
      entry.diedInView = !entry.isOpen && this.#markerOf(entry.name) !== entry.marker;
      void this.#evict(entry.name, entry);
      if (entry.name === this.#pinned && entry.isOpen) this.start().catch(() => undefined);
    }
  }
}
