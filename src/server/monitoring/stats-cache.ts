// Asks the databases that are in memory for their stats. It goes straight to their threads, past `TenantPool.use`, so that
// it neither loads a database nor counts as a use of one.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Stats } from '../../protocol/index.js';
import { loadService, mapValues } from '../../protocol/wire/index.js';
import type { Tenant } from '../hosting/tenant.js';

/** How long a busy database is waited for, before its last answer has to do. */
const TIMEOUT_MS = 250;

export interface Sample {
  readonly stats: Stats;
  /** As `performance.now()` gives it. */
  readonly time: number;
}

export class StatsCache {
  readonly #samples = new WeakMap<Tenant, Sample>();
  /** A database has one question at a time, so that they do not pile up behind a long query. */
  readonly #pending = new WeakMap<Tenant, Promise<void>>();

  async refresh(tenants: readonly Tenant[]): Promise<void> {
    const answers = tenants.map((tenant) => this.#pending.get(tenant) ?? this.#request(tenant));
    await Promise.race([Promise.all(answers), sleep(TIMEOUT_MS, undefined, { ref: false })]);
  }

  /** There is none until the database has answered once. */
  latest(tenant: Tenant): Sample | undefined {
    return this.#samples.get(tenant);
  }

  #request(tenant: Tenant): Promise<void> {
    const [database, request] = [tenant.key, new Uint8Array()];
    const answered = new Promise<void>((resolve) => {
      tenant.thread.begin({ kind: 'start', database, method: 'Stats', request }, (message) => {
        if (message.kind === 'response') {
          const response = loadService().Stats.responseDeserialize(Buffer.concat(message.parts));
          this.#samples.set(tenant, { stats: mapValues(response, Number), time: performance.now() });
        } else if (message.kind === 'finish') {
          this.#pending.delete(tenant);
          resolve();
        }
      });
    });
    this.#pending.set(tenant, answered);
    return answered;
  }
}
