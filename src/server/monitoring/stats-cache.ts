// Caches the stats of loaded databases for the metrics. It asks their threads directly, not through `TenantPool.use`,
// so that a scrape neither loads a database nor delays its eviction.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Stats } from '../../protocol/index.js';
import { loadService, mapValues } from '../../protocol/wire/index.js';
import type { Tenant } from '../hosting/tenant.js';

/** How long a scrape waits for a busy database before it uses the cached stats. */
const TIMEOUT_MS = 250;

export interface Sample {
  readonly stats: Stats;
  /** When the stats arrived, by `performance.now()`. */
  readonly time: number;
}

export class StatsCache {
  readonly #samples = new WeakMap<Tenant, Sample>();
  /** Each database has at most one request in flight, so that requests do not pile up behind a long query. */
  readonly #pending = new WeakMap<Tenant, Promise<void>>();

  async refresh(tenants: readonly Tenant[]): Promise<void> {
    const answers = tenants.map((tenant) => this.#pending.get(tenant) ?? this.#request(tenant));
    await Promise.race([Promise.all(answers), sleep(TIMEOUT_MS, undefined, { ref: false })]);
  }

  /** Returns undefined until the database has answered once. */
  latest(tenant: Tenant): Sample | undefined {
    return this.#samples.get(tenant);
  }

  #request(tenant: Tenant): Promise<void> {
    const [database, parts] = [tenant.key, [new Uint8Array()] as const];
    const answered = new Promise<void>((resolve) => {
      tenant.thread.begin({ kind: 'start', database, method: 'Stats', parts }, (message) => {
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
