// A server's membership of a cluster. Servers do not know of each other: each talks only to the shared log.
import { existsSync } from 'node:fs';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { databasesIn, folderOf, receiptOf, REPLICAS } from '../../database/durability/layout.js';
import { FactflowError, quote } from '../../protocol/index.js';
import { openStore } from '../../storage/folders.js';
import { Nats } from '../../storage/nats/index.js';
import type { Catalogue } from './catalogue.js';
import type { Replica } from '../channel.js';

const PROBE_MS = 500;
/**
 * How long probes may fail before an outage is declared. An outage ends all calls, so neither a reconnection nor a NATS
 * leader election, which may take 9 seconds, must count as one.
 */
const [RECONNECTION_MS, ELECTION_MS] = [1500, 12_000];
/** One failed probe counts for at most this long, so that a pause of this process is not taken for an outage. */
const LONGEST_PROBE_MS = 2500;

export class Cluster implements Catalogue {
  readonly dir: string;
  readonly replica: Replica;
  outage: FactflowError | undefined;
  readonly #nats: Nats;
  /** Cleanup steps in the order of acquisition. `close` runs them in reverse. */
  readonly #undo: (() => Promise<void>)[];

  private constructor(dir: string, replica: Replica, nats: Nats, undo: (() => Promise<void>)[]) {
    [this.dir, this.replica, this.#nats, this.#undo] = [dir, replica, nats, undo];
  }

  /** If no folder is given, checkpoints go to a temporary folder that `close` deletes. */
  static async join(replica: Omit<Replica, 'cluster'>, given: string | undefined): Promise<Cluster> {
    const nats = await Nats.connect(replica.nats);
    const undo = [() => nats.close()];
    try {
      const dir = given ?? (await mkdtemp(join(tmpdir(), 'factflow-')));
      if (given === undefined) undo.push(() => rm(dir, { recursive: true, force: true }));
      await checkMigrated(dir, nats.cluster);
      const lock = await openStore(join(dir, REPLICAS), '.lock');
      undo.push(() => lock.close());
      await checkOwner(join(dir, REPLICAS), nats.cluster);
      return new Cluster(dir, { ...replica, nats: nats.options, cluster: nats.cluster }, nats, undo);
    } catch (error) {
      for (const step of undo.reverse()) await step();
      throw error;
    }
  }

  /** Probes the shared log until `close` is called. Calls `onChange` when an outage begins and when it ends. */
  async watch(onChange: (outage: FactflowError | undefined) => void): Promise<void> {
    for (let failingMs = 0; this.#undo.length > 0; await sleep(PROBE_MS, undefined, { ref: false })) {
      const began = performance.now();
      const failure = await this.#nats.probe();
      failingMs = failure ? failingMs + Math.min(PROBE_MS + performance.now() - began, LONGEST_PROBE_MS) : 0;
      const graceMs = this.outage ? 0 : failure?.mayPass ? ELECTION_MS : RECONNECTION_MS;
      const isCutOff = failingMs > graceMs;
      const wasCutOff = this.outage !== undefined;
      this.outage = isCutOff
        ? new FactflowError('UNAVAILABLE', `the server is cut off from the log: ${failure!.cause}`)
        : undefined;
      if (isCutOff !== wasCutOff && this.#undo.length > 0) onChange(this.outage);
    }
  }

  names(): Promise<string[]> {
    return this.#nats.names();
  }

  has(name: string): Promise<boolean> {
    return this.#nats.has(name);
  }

  async remove(name: string): Promise<void> {
    await this.#nats.drop(name);
    await rm(folderOf(this.dir, name, REPLICAS), { recursive: true, force: true });
  }

  async close(): Promise<void> {
    for (const step of this.#undo.splice(0).reverse()) await step();
  }
}

/** Refuses a folder with unmigrated databases: they would seem lost, and new databases could take their names. */
async function checkMigrated(dir: string, cluster: string): Promise<void> {
  const names = await databasesIn(dir).catch(() => []);
  const left = names.filter((name) => !existsSync(receiptOf(folderOf(dir, name), cluster)));
  if (left.length === 0) return;
  const advice = 'copy them in with "factflow migrate", or move them away';
  throw new FactflowError(
    'FAILED_PRECONDITION',
    `${quote(dir)} holds a single server's databases, such as ${left[0]}: ${advice}`,
  );
}

/** Refuses another cluster's folder. Otherwise, if NATS lost its data, empty databases would silently be served. */
async function checkOwner(folder: string, cluster: string): Promise<void> {
  const path = join(folder, '.cluster');
  const owner = await readFile(path, 'utf8').catch(() => '');
  if (owner === '') return writeFile(path, cluster, { flush: true });
  if (owner === cluster) return;
  const causes = '--log or --log-prefix is wrong, or NATS has lost its data';
  const advice = 'to join this one anyway, move that folder away';
  throw new FactflowError(
    'FAILED_PRECONDITION',
    `${quote(folder)} is of another cluster, so ${causes}: ${advice}`,
  );
}
