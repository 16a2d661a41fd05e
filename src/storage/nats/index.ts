// A cluster's logs in NATS JetStream. Only this folder loads the NATS client, and only a cluster imports this folder.
//
// Streams and buckets are named by log id, so a server that missed a drop cannot write to a recreated database.
import { FactflowError } from '../../protocol/index.js';
import type { SharedDatabase } from '../shared/index.js';
import { Catalogue, type Claim, newClaim } from './catalogue.js';
import { causeOf, Link } from './link.js';
import { NatsCheckpointStore } from './nats-checkpoint-store.js';
import { NatsStream } from './nats-stream.js';
import type { NatsOptions } from './options.js';
import { deleteStream, NoQuorum } from './streams.js';

/** Why JetStream does not answer. */
export interface Trouble {
  readonly cause: string;
  /** Whether a leader election may be the cause, so that the trouble may soon end. */
  readonly mayPass: boolean;
}

export class Nats {
  readonly #link: Link;
  readonly #catalogue: Catalogue;

  private constructor(link: Link, catalogue: Catalogue) {
    this.#link = link;
    this.#catalogue = catalogue;
  }

  /** Without `cluster`, joins the cluster that NATS holds under the prefix, or creates one. */
  static async connect(options: NatsOptions, cluster?: string): Promise<Nats> {
    const link = await Link.open(options);
    try {
      return new Nats(
        link,
        cluster === undefined ? await Catalogue.open(link) : new Catalogue(link, cluster),
      );
    } catch (error) {
      await link.close();
      throw error;
    }
  }

  get cluster(): string {
    return this.#catalogue.cluster;
  }

  /** The options for other threads to connect with. They include the order of the TLS handshake that worked. */
  get options(): NatsOptions {
    return this.#link.options;
  }

  async probe(): Promise<Trouble | undefined> {
    try {
      await this.#link.once(() => this.#catalogue.check());
      return undefined;
    } catch (error) {
      const isCertain =
        !this.#link.isConnected || error instanceof NoQuorum || error instanceof FactflowError;
      return { cause: causeOf(error), mayPass: !isCertain };
    }
  }

  names(): Promise<string[]> {
    return this.#catalogue.names();
  }

  async has(database: string): Promise<boolean> {
    return (await this.#catalogue.find(database)) !== undefined;
  }

  /** Opens a database, creating it if need be. The caller must close its stream. */
  async hold(database: string): Promise<SharedDatabase> {
    const catalogue = this.#catalogue;
    const claim = (await catalogue.find(database)) ?? (await catalogue.claim(database, newClaim(0)));
    const [{ history: logId, base }, name] = [claim, this.#nameOf(database, claim)];
    const hasLostClaim = async (): Promise<boolean> => (await catalogue.find(database))?.history !== logId;
    const stream = new NatsStream(this.#link, { stream: name, database, logId }, hasLostClaim);
    await stream.create();
    return { logId, base, stream, checkpointStore: new NatsCheckpointStore(this.#link, name) };
  }

  /** Atomically creates a database from the checkpoint that `fill` uploads. Returns false if the name is taken. */
  async seed(
    database: string,
    fill: (created: Omit<SharedDatabase, 'stream'>) => Promise<void>,
  ): Promise<boolean> {
    if (await this.has(database)) return false;
    const claim = newClaim(1);
    const checkpointStore = new NatsCheckpointStore(this.#link, this.#nameOf(database, claim));
    await fill({ logId: claim.history, base: claim.base, checkpointStore }).catch(async (error: unknown) => {
      await checkpointStore.destroy().catch(() => undefined);
      throw error;
    });
    const hasWon = (await this.#catalogue.claim(database, claim)).history === claim.history;
    if (!hasWon) await checkpointStore.destroy();
    return hasWon;
  }

  async drop(database: string): Promise<void> {
    const claim = await this.#catalogue.find(database);
    if (!claim) return;
    await this.#catalogue.remove(database);
    await deleteStream(this.#link, this.#nameOf(database, claim));
    await new NatsCheckpointStore(this.#link, this.#nameOf(database, claim)).destroy();
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  #nameOf(database: string, { history }: Claim): string {
    return `${this.#link.prefix}_${database.replaceAll('.', '_')}_${history}`;
  }
}
