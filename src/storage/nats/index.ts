// A cluster's logs in NATS JetStream. Only this folder loads the NATS client, and it is imported only when asked for.
//
// One stream is the catalogue. The first message on a database's subject there names its history, and the history names its
// stream and its bucket. So servers that race to create a database agree, and one that has missed a drop cannot write to
// the successor.
import { randomBytes } from 'node:crypto';
import { FactflowError, messageOf } from '../../protocol/index.js';
import type { Holding } from '../shared/index.js';
import { ApiCode, hasCode, Link } from './link.js';
import { NatsShelf } from './nats-shelf.js';
import { NatsStream } from './nats-stream.js';
import type { NatsOptions } from './options.js';
import { deleteStream, ensureStream, infoOf } from './streams.js';

const FORMAT = 1;

interface Claim extends Pick<Holding, 'history' | 'base'> {
  readonly format: number;
}

export class Nats {
  readonly #link: Link;

  private constructor(link: Link) {
    this.#link = link;
  }

  static async connect(options: NatsOptions): Promise<Nats> {
    return new Nats(await Link.open(options));
  }

  get isConnected(): boolean {
    return this.#link.isConnected;
  }

  /** Creates the catalogue if need be. */
  async prepare(): Promise<void> {
    const { prefix, connection } = this.#link;
    if (!connection.info?.jetstream)
      throw new FactflowError(
        'FAILED_PRECONDITION',
        'that NATS server does not run JetStream: start it with -js',
      );
    const description = 'The databases of a factflow cluster';
    await ensureStream(this.#link, { name: prefix, description, subjects: [this.#subjectOf('*')] });
  }

  /** Gives why JetStream does not answer, if it does not. */
  probe(): Promise<string | undefined> {
    return this.#link
      .once(() => infoOf(this.#link, this.#link.prefix))
      .then((info) => (info ? undefined : 'the catalogue is missing'), messageOf);
  }

  async names(): Promise<string[]> {
    const link = this.#link;
    const info = await link.persistently('list the databases', () =>
      infoOf(link, link.prefix, this.#subjectOf('*')),
    );
    return Object.keys(info?.state.subjects ?? {}).map((subject) =>
      subject.split('.')[2].replaceAll('~', '.'),
    );
  }

  async has(database: string): Promise<boolean> {
    return (await this.#find(database)) !== undefined;
  }

  /** Creates the database if need be. The caller must close the stream. */
  async hold(database: string): Promise<Holding> {
    const claim = (await this.#find(database)) ?? (await this.#claim(database, newClaim(0)));
    if (claim.format !== FORMAT)
      throw new FactflowError(
        'FAILED_PRECONDITION',
        `the database ${database} was made by a later version of factflow`,
      );
    const { history, base } = claim;
    const name = this.#nameOf(database, claim);
    const hasLostClaim = async (): Promise<boolean> => (await this.#find(database))?.history !== history;
    const stream = new NatsStream(this.#link, { stream: name, database, history }, hasLostClaim);
    await stream.create();
    return { history, base, stream, shelf: new NatsShelf(this.#link, name) };
  }

  /** Makes a database whose first checkpoint `fill` shelves. It is whole or absent. */
  async seed(database: string, fill: (holding: Omit<Holding, 'stream'>) => Promise<void>): Promise<void> {
    const taken = new FactflowError(
      'ALREADY_EXISTS',
      `the cluster has a database ${database}: drop that first, or choose another name`,
    );
    if (await this.has(database)) throw taken;
    const claim = newClaim(1);
    const shelf = new NatsShelf(this.#link, this.#nameOf(database, claim));
    await fill({ ...claim, shelf }).catch(async (error: unknown) => {
      await shelf.destroy().catch(() => undefined);
      throw error;
    });
    if ((await this.#claim(database, claim)).history === claim.history) return;
    await shelf.destroy();
    throw taken;
  }

  async drop(database: string): Promise<void> {
    const [link, claim] = [this.#link, await this.#find(database)];
    if (!claim) return;
    const { streams } = link.manager;
    const filter = this.#subjectOf(database);
    // A second try must not take the claim of a successor with it.
    const { state } = await link.persistently('drop a database', () => streams.info(link.prefix));
    await link.persistently('drop a database', () =>
      streams.purge(link.prefix, { filter, seq: state.last_seq + 1 }),
    );
    await deleteStream(link, this.#nameOf(database, claim));
    await new NatsShelf(link, this.#nameOf(database, claim)).destroy();
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  #find(database: string): Promise<Claim | undefined> {
    const { manager, prefix } = this.#link;
    const first = { seq: 1, next_by_subj: this.#subjectOf(database) };
    return this.#link.persistently('read the catalogue', async () => {
      const message = await manager.streams.getMessage(prefix, first).catch((error: unknown) => {
        if (!hasCode(error, ApiCode.noMessage)) throw error;
      });
      return message?.json<Claim>();
    });
  }

  /** Gives the claim that has won. */
  #claim(database: string, claim: Claim): Promise<Claim> {
    return this.#link.persistently('write the catalogue', async () => {
      await this.#link.client.publish(this.#subjectOf(database), JSON.stringify(claim));
      return (await this.#find(database)) ?? Promise.reject(new Error('the claim has gone'));
    });
  }

  #subjectOf(database: string): string {
    return `${this.#link.prefix}.databases.${database.replaceAll('.', '~')}`;
  }

  #nameOf(database: string, { history }: Claim): string {
    return `${this.#link.prefix}_${database.replaceAll('.', '_')}_${history}`;
  }
}

function newClaim(base: number): Claim {
  return { format: FORMAT, history: randomBytes(8).toString('hex'), base };
}
