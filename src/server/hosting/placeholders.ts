// A placeholder is an empty database in memory, which answers reads of a database that does not exist. A placeholder
// has no folder, is not listed, and lasts only while it has calls. All placeholders share one thread.
import { type FactflowError, type Limits, stopping } from '../../protocol/index.js';
import { newTenant, type Tenant, type TenantUse } from './tenant.js';
import { Thread } from './thread.js';

export class Placeholders {
  readonly #byName = new Map<string, Tenant>();
  readonly #idleMs: number;
  #thread: Thread | undefined;
  #opened = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  /** The thread ends once it has had no placeholder for `idleMs`. */
  constructor(idleMs: number) {
    this.#idleMs = idleMs;
  }

  get size(): number {
    return this.#byName.size;
  }

  get names(): string[] {
    return [...this.#byName.keys()];
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  /** Opens or reuses the placeholder for a name. Gives undefined if the database was created meanwhile. */
  async use(name: string, limits: Limits): Promise<TenantUse | undefined> {
    const placeholder = this.#byName.get(name) ?? this.#open(name, limits);
    const done = (): void => void (--placeholder.users === 0 && this.#close(placeholder));
    placeholder.users++;
    await placeholder.opened.catch((error: unknown) => {
      done();
      throw error;
    });
    if (this.#byName.get(name) === placeholder) return { tenant: placeholder, done };
    done();
    return undefined;
  }

  /** Moves the calls of a placeholder, if there is one, to the database that now has its name. */
  handOver(name: string, useDatabase: () => TenantUse): void {
    const placeholder = this.#byName.get(name);
    this.#byName.delete(name);
    for (const call of placeholder?.calls ?? []) call.moveTo(useDatabase());
  }

  endCalls(name: string, failure: FactflowError): void {
    for (const call of this.#byName.get(name)?.calls ?? []) call.abort(failure);
  }

  async close(): Promise<void> {
    const thread = this.#thread;
    this.#forgetThread();
    await thread?.end(stopping());
  }

  #open(name: string, limits: Limits): Tenant {
    clearTimeout(this.#idleTimer);
    const thread = (this.#thread ??= new Thread({ onDeath: () => this.#forgetThread() }));
    // A placeholder may still be finishing a query after `handOver`, so each gets a unique key on the thread.
    const database = `${name} ${++this.#opened}`;
    const opened = thread.perform({ kind: 'open placeholder', database, name, limits });
    const placeholder = newTenant({ name, key: database, thread, limits, opened });
    thread.tenants.add(database);
    this.#byName.set(name, placeholder);
    return placeholder;
  }

  #close(placeholder: Tenant): void {
    const { name, key, thread } = placeholder;
    if (this.#byName.get(name) === placeholder) this.#byName.delete(name);
    // Closing fails only if the thread has ended, and then nothing is left to close.
    thread.perform({ kind: 'close', database: key }).catch(() => undefined);
    thread.tenants.delete(key);
    if (thread.tenants.size === 0 && thread === this.#thread)
      this.#idleTimer = setTimeout(() => void this.close(), this.#idleMs).unref();
  }

  #forgetThread(): void {
    clearTimeout(this.#idleTimer);
    this.#thread = undefined;
    this.#byName.clear();
  }
}
