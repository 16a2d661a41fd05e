import { Counter, Gauge, Registry } from 'prom-client';
import type { TenantPool } from '../hosting/tenant-pool.js';
import type { StatsCache } from './stats-cache.js';

const GAUGES = [
  ['tx', 'tx', 'The latest commit.'],
  ['facts', 'facts', 'Facts.'],
  ['bytes', 'bytes', 'Memory held by arrangements, the dictionary and waiting writes.'],
  ['historyBytes', 'history_bytes', 'The size of the retained history.'],
  ['arrangements', 'arrangements', 'Indexes, and tables that have none.'],
  ['arrangedRows', 'arranged_rows', 'The rows in all arrangements.'],
  ['dataflows', 'dataflows', 'Distinct live queries.'],
  ['subscriptions', 'subscriptions', 'Open subscriptions.'],
  ['writers', 'writers', 'Open writers.'],
  ['waitingWrites', 'waiting_writes', 'Writes that wait for the frontier.'],
  ['frontier', 'frontier', 'The event time up to which results are complete, in milliseconds.'],
] as const;

/** Builds a new registry for each scrape, so that a database's series disappear when the database is unloaded. */
export async function databaseMetrics(tenants: TenantPool, statsCache: StatsCache): Promise<Registry> {
  await statsCache.refresh(tenants.loaded);
  const { loaded, threads } = tenants;
  const registry = new Registry();
  const registers = [registry];
  const ofDatabase = (name: string, help: string) => ({
    name: `factflow_database_${name}`,
    help,
    labelNames: ['database'],
    registers,
  });
  new Gauge({ name: 'factflow_open_databases', help: 'Databases in memory.', registers }).set(loaded.length);
  new Gauge({ name: 'factflow_threads', help: 'Threads that run databases.', registers }).set(threads);
  const queued = new Gauge(ofDatabase('queued_bytes', 'Requests that wait for their turn.'));
  const age = new Gauge(ofDatabase('stats_age_seconds', 'Time since the database gave its stats.'));
  const work = new Counter(ofDatabase('work_total', 'Index probes and rows visited since it was loaded.'));
  const gauges = GAUGES.map(([stat, name, help]) => [stat, new Gauge(ofDatabase(name, help))] as const);
  for (const tenant of loaded) {
    const [labels, sample] = [{ database: tenant.name }, statsCache.latest(tenant)];
    queued.set(labels, tenant.queued);
    if (!sample) continue;
    age.set(labels, (performance.now() - sample.time) / 1000);
    work.inc(labels, sample.stats.work);
    for (const [stat, gauge] of gauges)
      if (sample.stats[stat] !== undefined) gauge.set(labels, sample.stats[stat]);
  }
  return registry;
}
