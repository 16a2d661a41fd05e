// Asks the databases that are in memory for their stats. It goes straight to their threads, past `Tenants.use`, so that
// it neither loads a database nor counts as a use of one.
import type { Stats } from '../../protocol/index.js';
import { loadService, mapValues } from '../../protocol/wire/index.js';
import type { Tenant } from '../hosting/tenant.js';

/** How long a busy database is waited for, before its last answer has to do. */
const PATIENCE_MS = 250;

export interface Reading {
  readonly stats: Stats;
  /** As `performance.now()` gives it. */
  readonly time: number;
}

export class Census {
  readonly #readings = new WeakMap<Tenant, Reading>();
  /** A database has one question at a time, so that they do not pile up behind a long query. */
  readonly #asked = new WeakMap<Tenant, Promise<void>>();

  async refresh(tenants: readonly Tenant[]): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.all(tenants.map((tenant) => this.#asked.get(tenant) ?? this.#ask(tenant))),
      new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE_MS))),
    ]);
    clearTimeout(timer);
  }

  /** There is none until the database has answered once. */
  latest(tenant: Tenant): Reading | undefined {
    return this.#readings.get(tenant);
  }

  #ask(tenant: Tenant): Promise<void> {
    const start = {
      kind: 'start',
      database: tenant.key,
      method: 'Stats',
      request: new Uint8Array(),
    } as const;
    const answered = new Promise<void>((resolve) => {
      tenant.thread.begin(start, (message) => {
        if (message.kind === 'response') {
          const response = loadService().Stats.responseDeserialize(Buffer.concat(message.parts));
          this.#readings.set(tenant, { stats: mapValues(response, Number), time: performance.now() });
        } else if (message.kind === 'finish') {
          this.#asked.delete(tenant);
          resolve();
        }
      });
    });
    this.#asked.set(tenant, answered);
    return answered;
  }
}
