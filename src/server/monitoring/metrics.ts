// Every label is a method, a status or a database in memory, so no client can make the series grow without bound.
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { ErrorCode } from '../../protocol/index.js';
import { loadService, type Methods } from '../../protocol/wire/index.js';
import type { TenantPool } from '../hosting/tenant-pool.js';
import { StatsCache } from './stats-cache.js';
import { databaseMetrics } from './database-metrics.js';

type Method = keyof Methods;
type Status = ErrorCode | 'OK';

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600];

export class Metrics {
  readonly #tenants: TenantPool;
  readonly #statsCache = new StatsCache();
  readonly #registry = new Registry();
  readonly #calls = new Counter(this.#named('calls_total', 'Calls that have ended.', 'method', 'status'));
  readonly #open = new Gauge(this.#named('open_calls', 'Calls and streams that have not ended.', 'method'));
  readonly #durations = new Histogram({
    ...this.#named('call_duration_seconds', 'Time from the start of a call to its end.', 'method'),
    buckets: SECONDS,
  });
  readonly #transactions = new Counter(this.#named('transactions_total', 'Transactions answered.', 'status'));
  readonly #received = new Counter(this.#named('received_bytes_total', 'Bytes of requests.', 'method'));
  readonly #sent = new Counter(this.#named('sent_bytes_total', 'Bytes of responses.', 'method'));

  constructor(tenants: TenantPool) {
    this.#tenants = tenants;
    collectDefaultMetrics({ register: this.#registry });
    // Start each series at zero, or Prometheus's `rate` would miss its first increment.
    this.#transactions.inc({ status: 'OK' }, 0);
    for (const method of Object.keys(loadService())) {
      this.#calls.inc({ method, status: 'OK' }, 0);
      this.#open.set({ method }, 0);
    }
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  began(method: Method): void {
    this.#open.inc({ method });
  }

  ended(method: Method, status: Status, seconds: number): void {
    this.#open.dec({ method });
    this.#calls.inc({ method, status });
    this.#durations.observe({ method }, seconds);
  }

  transacted(status: Status): void {
    this.#transactions.inc({ status });
  }

  received(method: Method, bytes: number): void {
    this.#received.inc({ method }, bytes);
  }

  sent(method: Method, bytes: number): void {
    this.#sent.inc({ method }, bytes);
  }

  async scrape(): Promise<string> {
    return Registry.merge([await databaseMetrics(this.#tenants, this.#statsCache), this.#registry]).metrics();
  }

  #named(name: string, help: string, ...labelNames: string[]) {
    return { name: `factflow_${name}`, help, labelNames, registers: [this.#registry] };
  }
}
