import type { Metadata } from '@grpc/grpc-js';
import { type EmbeddedDatabase, openEmbedded, type OpenOptions } from '../database/index.js';
import { exhausted, FactflowError, toDatabaseName } from '../protocol/index.js';
import { DATABASE_KEY } from '../protocol/wire/index.js';

/** Each holds files open. */
const MAX_OPEN_DATABASES = 128;

export function stopping(): FactflowError {
  return new FactflowError('UNAVAILABLE', 'the server is stopping');
}

/** The databases of one server, each opened on its first use. */
export class Databases {
  readonly #options: OpenOptions;
  readonly #open = new Map<string, Promise<EmbeddedDatabase>>();
  #closed = false;

  constructor(options: OpenOptions) {
    this.#options = options;
  }

  /** The database that a call names. */
  async of(call?: { readonly metadata: Metadata }): Promise<EmbeddedDatabase> {
    const name = toDatabaseName(call?.metadata.get(DATABASE_KEY)[0]);
    this.checkOpen();
    const database = await (this.#open.get(name) ?? this.#start(name));
    this.checkOpen();
    return database;
  }

  checkOpen(): void {
    if (this.#closed) throw stopping();
  }

  async close(): Promise<void> {
    this.#closed = true;
    const opened = await Promise.allSettled(this.#open.values());
    await Promise.all(
      opened.flatMap((result) => (result.status === 'fulfilled' ? result.value.close() : [])),
    );
  }

  #start(database: string): Promise<EmbeddedDatabase> {
    if (this.#open.size === MAX_OPEN_DATABASES) {
      throw exhausted(`the server is at its limit of ${MAX_OPEN_DATABASES} open databases`);
    }
    const opening = openEmbedded({ ...this.#options, database });
    this.#open.set(database, opening);
    opening.catch(() => this.#open.delete(database));
    return opening;
  }
}
