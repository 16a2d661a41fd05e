import { readdir, stat, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { Level } from 'level';
import { FactflowError, messageOf } from '../protocol/index.js';
import { DAMAGED, emptyDamagedParts } from './level-tables.js';
import { damaged, type Entry, type Store, type Write } from './store.js';
import { flushDrive } from './sync.js';

/** The stores open in this process. A second open is never tried, since its failure would release the first's lock. */
const openFolders = new Set<string>();

const DATA_FILE = /\.(ldb|sst|log)$/;
/** The free disk space that LevelDB needs to open, besides room to turn its write-ahead log into a table. */
const ROOM_TO_OPEN = 2 ** 16;
const READ_AHEAD_BYTES = 2 ** 20;

/** Adds `compactRange`, which the types of `level` omit because browsers lack it. */
type NodeLevel = Level<string, Uint8Array> & { compactRange(from: string, to: string): Promise<void> };

export class LevelStore implements Store {
  readonly name: string;
  damage: readonly string[] = [];
  readonly #path: string;
  readonly #level: NodeLevel;
  /** Settles when all the writes requested so far have settled. */
  #writing: Promise<unknown> = Promise.resolve();
  /** Set by a failed write. Until it is reopened, LevelDB refuses later writes, or loses them at its next start. */
  #failed = false;

  private constructor(name: string, path: string, createIfMissing: boolean) {
    this.name = name;
    this.#path = path;
    this.#level = new Level<string, Uint8Array>(path, {
      valueEncoding: 'view',
      createIfMissing,
    }) as NodeLevel;
  }

  /** `path` is the real path of a folder. */
  static async open(name: string, path: string): Promise<LevelStore> {
    if (openFolders.has(path)) throw inUse(name);
    openFolders.add(path);
    try {
      const files = await readdir(path);
      // LevelDB would take a folder without CURRENT for a new store, and delete its tables.
      const hasData = files.some((file) => DATA_FILE.test(file));
      if (hasData && !files.includes('CURRENT')) throw damaged({ name }, 'its CURRENT file is missing');
      const unusable = await emptyDamagedParts(path, files);
      if (unusable) throw damaged({ name }, `the footer of ${unusable} is unreadable`);
      const copies = (await readdir(path)).filter((file) => file.endsWith(DAMAGED));
      const store = new LevelStore(name, path, !hasData);
      store.damage = copies.map(
        (copy) => damaged(store, `a table failed its checksum, and is kept as ${copy}`).message,
      );
      await store.#level.open().catch(store.#rethrow);
      return store;
    } catch (error) {
      openFolders.delete(path);
      throw error;
    }
  }

  async get(key: string): Promise<Uint8Array | undefined> {
    if (this.#failed) await this.#writing;
    return this.#level.get(key).catch(this.#rethrow);
  }

  entries(prefix: string, from = prefix): AsyncIterable<Entry> {
    const range = { gte: from, lt: `${prefix}\uffff`, highWaterMarkBytes: READ_AHEAD_BYTES };
    return this.#iterate(() => this.#level.iterator(range));
  }

  keys(prefix: string): AsyncIterable<string> {
    return this.#iterate(() => this.#level.keys({ gte: prefix, lt: `${prefix}\uffff` }));
  }

  write(writes: readonly Write[]): Promise<void> {
    const written = this.#writing.then(() => this.#write(writes));
    this.#writing = written.catch(() => (this.#failed = true));
    return written;
  }

  compact(from: string, to: string): Promise<void> {
    return this.#level.compactRange(from, to);
  }

  async close(): Promise<void> {
    await this.#level.close();
    openFolders.delete(this.#path);
  }

  /** Uses a chained batch, which is several times faster than passing an array with options. */
  async #write(writes: readonly Write[]): Promise<void> {
    if (this.#failed) await this.#reopen();
    const batch = this.#level.batch();
    for (const [key, value] of writes) {
      if (value) batch.put(key, value);
      else batch.del(key);
    }
    await batch.write({ sync: true } as object);
    await flushDrive(this.#path);
  }

  /** Closes and reopens LevelDB, but only if the disk has room, since a failed reopen would also stop all reads. */
  async #reopen(): Promise<void> {
    let needed = ROOM_TO_OPEN;
    for (const file of await readdir(this.#path))
      if (file.endsWith('.log')) needed += (await stat(join(this.#path, file))).size;
    const { bavail, bsize } = await statfs(this.#path);
    if (bavail * bsize < needed) throw new Error('No space left on device');
    await this.#level.close();
    await this.#level.open({ createIfMissing: false }).catch(this.#rethrow);
    this.#failed = false;
  }

  async *#iterate<T>(start: () => AsyncIterable<T>): AsyncIterable<T> {
    try {
      yield* start();
    } catch (error) {
      this.#rethrow(error);
    }
  }

  readonly #rethrow = (error: unknown): never => {
    const cause = (error as { cause?: unknown }).cause ?? error;
    const { code } = cause as { code?: string };
    if (code === 'LEVEL_LOCKED') throw inUse(this.name);
    if (code === 'LEVEL_CORRUPTION' || /No such file|Invalid argument/.test(messageOf(cause)))
      throw damaged(this, messageOf(cause));
    throw new FactflowError('UNAVAILABLE', `cannot use the store in ${this.name}: ${messageOf(cause)}`);
  };
}

function inUse(name: string): FactflowError {
  return new FactflowError(
    'FAILED_PRECONDITION',
    `the store in ${name} is in use by another server or open()`,
  );
}
