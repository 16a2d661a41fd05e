// The catalogue is the stream that lists a cluster's databases, with a subject for each. The first message on a subject
// claims that database's name, so servers that race agree on the winner without a conditional publish. One more subject
// holds the cluster's id, which distinguishes a dropped database from the loss of all NATS data.
import { randomBytes } from 'node:crypto';
import { FactflowError } from '../../protocol/index.js';
import type { SharedDatabase } from '../shared/index.js';
import { ensureStream } from './creation.js';
import { ApiCode, hasCode, type Link, refusalIfFull } from './link.js';
import { infoOf } from './streams.js';

const FORMAT = 1;
/** The most bytes that the catalogue's stream reserves. A database's claim takes up to about 200 bytes. */
const MOST_BYTES = 2 ** 24;

export interface Claim extends Pick<SharedDatabase, 'base'> {
  readonly format: number;
  /** The id of the database's log, or of the cluster. The field's name is part of the stored format. */
  readonly history: string;
}

export function newClaim(base: number): Claim {
  return { format: FORMAT, history: randomBytes(8).toString('hex'), base };
}

export class Catalogue {
  /** The id that the cluster was given when its catalogue was created. */
  readonly cluster: string;
  readonly #link: Link;

  constructor(link: Link, cluster: string) {
    this.#link = link;
    this.cluster = cluster;
  }

  /** Opens the catalogue, creating it if need be. */
  static async open(link: Link): Promise<Catalogue> {
    const { prefix, connection } = link;
    if (!connection.info?.jetstream)
      throw new FactflowError(
        'FAILED_PRECONDITION',
        'that NATS server does not run JetStream: start it with -js',
      );
    const subjects = [`${prefix}.cluster`, `${prefix}.databases.*`];
    await ensureStream(
      link,
      { name: prefix, description: 'The databases of a factflow cluster', subjects },
      MOST_BYTES,
    );
    const { history } = await link.persistently(
      'write the catalogue',
      async () => (await firstOn(link, subjects[0])) ?? claimOn(link, subjects[0], newClaim(0)),
    );
    return new Catalogue(link, history);
  }

  /** Throws unless the catalogue is reachable and still belongs to this cluster. It does not retry. */
  async check(): Promise<void> {
    const link = this.#link;
    const name = (await infoOf(link, link.prefix)) && (await firstOn(link, `${link.prefix}.cluster`));
    if (name?.history === this.cluster) return;
    const advice = 'restart the server, and restore backups';
    // A NATS server that has just started may not know of the stream yet.
    if (!name) throw new Error(`the stream ${link.prefix} is missing; if NATS has lost its data, ${advice}`);
    throw new FactflowError('DATA_LOSS', `NATS has lost its data, and holds another cluster: ${advice}`);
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

  async find(database: string): Promise<Claim | undefined> {
    const [claim] = await this.#link.persistently('read the catalogue', () =>
      Promise.all([firstOn(this.#link, this.#subjectOf(database)), this.check()]),
    );
    return claim;
  }

  /** Publishes a claim to a database's name, and returns the winning claim, which may be another server's. */
  claim(database: string, claim: Claim): Promise<Claim> {
    return this.#link.persistently('write the catalogue', () =>
      claimOn(this.#link, this.#subjectOf(database), claim),
    );
  }

  async remove(database: string): Promise<void> {
    const [link, filter] = [this.#link, this.#subjectOf(database)];
    const { streams } = link.manager;
    // The purge is bounded, so that a retry cannot delete the claim of a new database with the same name.
    const { state } = await link.persistently('drop a database', () => streams.info(link.prefix));
    await link.persistently('drop a database', () =>
      streams.purge(link.prefix, { filter, seq: state.last_seq + 1 }),
    );
  }

  #subjectOf(database: string): string {
    return `${this.#link.prefix}.databases.${database.replaceAll('.', '~')}`;
  }
}

async function firstOn({ manager, prefix }: Link, subject: string): Promise<Claim | undefined> {
  const first = { seq: 1, next_by_subj: subject };
  const message = await manager.streams.getMessage(prefix, first).catch((error: unknown) => {
    if (!hasCode(error, ApiCode.noMessage)) throw error;
  });
  const claim = message?.json<Claim>();
  if (!claim || claim.format === FORMAT) return claim;
  throw new FactflowError('FAILED_PRECONDITION', `${subject} was written by a later version of factflow`);
}

async function claimOn(link: Link, subject: string, claim: Claim): Promise<Claim> {
  await link.client.publish(subject, JSON.stringify(claim)).catch((error: unknown) => {
    throw refusalIfFull(error) ?? error;
  });
  return (await firstOn(link, subject)) ?? Promise.reject(new Error('the claim has gone'));
}
