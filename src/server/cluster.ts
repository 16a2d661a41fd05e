// A server's place in a cluster. Servers do not know of each other: each knows only the log.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { databasesIn, folderOf, REPLICAS } from '../database/layout.js';
import { FactflowError, quote } from '../protocol/index.js';
import { openStore } from '../storage/folders.js';
import { Nats } from '../storage/nats/index.js';
import type { Catalogue } from './catalogue.js';
import type { Replica } from './channel.js';

const PROBE_MS = 500;
/** An outage sends all clients away, so a reconnection or an election, which may take 9 seconds, must not count as one. */
const [RECONNECTION_MS, ELECTION_MS] = [1500, 12_000];
/** Nor must a pause of this process, so no one probe counts for more than this. */
const LONGEST_PROBE_MS = 2500;

export class Cluster implements Catalogue {
  readonly dir: string;
  readonly replica: Replica;
  outage: FactflowError | undefined;
  readonly #nats: Nats;
  /** What closing has to undo, in the order in which it was done. */
  readonly #undo: (() => Promise<void>)[];

  private constructor(dir: string, replica: Replica, nats: Nats, undo: (() => Promise<void>)[]) {
    [this.dir, this.replica, this.#nats, this.#undo] = [dir, replica, nats, undo];
  }

  /** Without a folder, this server's checkpoints last only as long as it does. */
  static async join(replica: Replica, given: string | undefined): Promise<Cluster> {
    const nats = await Nats.connect(replica.nats);
    const undo = [() => nats.close()];
    try {
      await nats.prepare();
      const dir = given ?? (await mkdtemp(join(tmpdir(), 'factflow-')));
      if (given === undefined) undo.push(() => rm(dir, { recursive: true, force: true }));
      await checkMigrated(dir, nats);
      const lock = await openStore(join(dir, REPLICAS), '.lock');
      return new Cluster(dir, replica, nats, [...undo, () => lock.close()]);
    } catch (error) {
      for (const step of undo.reverse()) await step();
      throw error;
    }
  }

  /** Until it is closed, it tells of each outage as it begins and as it ends. */
  async watch(onChange: (outage: FactflowError | undefined) => void): Promise<void> {
    for (let failing = 0; this.#undo.length > 0; await sleep(PROBE_MS, undefined, { ref: false })) {
      const began = performance.now();
      const cause = await this.#nats.probe();
      failing =
        cause === undefined ? 0 : failing + Math.min(PROBE_MS + performance.now() - began, LONGEST_PROBE_MS);
      const patience = this.outage ? 0 : this.#nats.isConnected ? ELECTION_MS : RECONNECTION_MS;
      const isCutOff = failing > patience;
      if (isCutOff === (this.outage !== undefined) || this.#undo.length === 0) continue;
      this.outage = isCutOff
        ? new FactflowError('UNAVAILABLE', `the server is cut off from the log: ${cause}`)
        : undefined;
      onChange(this.outage);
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

/** A single server's data must not seem to have gone, nor have an empty database take its name. */
async function checkMigrated(dir: string, nats: Nats): Promise<void> {
  for (const name of await databasesIn(dir).catch(() => [])) {
    if (await nats.has(name)) continue;
    const advice = 'copy it in with "factflow migrate", or give another --dir';
    throw new FactflowError(
      'FAILED_PRECONDITION',
      `${quote(dir)} holds the database ${name}, which the cluster lacks: ${advice}`,
    );
  }
}
