import { mkdir, open, readdir, realpath } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { Level } from 'level';
import { FactflowError, messageOf, quote } from '../protocol/index.js';
import type { Entry, Store } from './store.js';

/** A failed second open would release the first one's lock, so this process never tries one. */
const openFolders = new Set<string>();

const DATA_FILE = /\.(ldb|sst|log)$/;

export async function openLevelStore(folder: string): Promise<Store> {
  const name = quote(folder);
  const path = await createFolder(resolve(folder)).catch((error: unknown) => {
    throw new FactflowError('FAILED_PRECONDITION', `cannot use the folder ${name}: ${messageOf(error)}`);
  });
  if (openFolders.has(path)) throw inUse(name);
  openFolders.add(path);
  try {
    return new LevelStore(name, path, await openLevel(name, path));
  } catch (error) {
    openFolders.delete(path);
    throw error;
  }
}

async function openLevel(name: string, path: string): Promise<Level<string, Uint8Array>> {
  const files = await readdir(path);
  // LevelDB would take a folder without CURRENT for a new store, and delete its tables.
  const hasData = files.some((file) => DATA_FILE.test(file));
  if (hasData && !files.includes('CURRENT')) {
    throw new FactflowError('DATA_LOSS', `the store in ${name} is damaged: its CURRENT file is missing`);
  }
  const level = new Level<string, Uint8Array>(path, { valueEncoding: 'view', createIfMissing: !hasData });
  try {
    await level.open();
    return level;
  } catch (error) {
    const cause = (error as { cause?: { code?: string } }).cause;
    if (cause?.code === 'LEVEL_LOCKED') throw inUse(name);
    const code = cause?.code === 'LEVEL_CORRUPTION' ? 'DATA_LOSS' : 'UNAVAILABLE';
    throw new FactflowError(code, `cannot open the store in ${name}: ${messageOf(cause ?? error)}`);
  }
}

function inUse(name: string): FactflowError {
  return new FactflowError(
    'FAILED_PRECONDITION',
    `the store in ${name} is in use by another server or open()`,
  );
}

/** A new folder is durable only once the folders above it are synced. Windows cannot sync one, and need not. */
async function createFolder(path: string): Promise<string> {
  const first = await mkdir(path, { recursive: true });
  if (first !== undefined && process.platform !== 'win32') {
    for (let created = path; created.length >= first.length; created = dirname(created)) {
      const parent = await open(dirname(created));
      await parent.sync().finally(() => parent.close());
    }
  }
  return realpath(path);
}

class LevelStore implements Store {
  readonly name: string;
  readonly #path: string;
  readonly #level: Level<string, Uint8Array>;

  constructor(name: string, path: string, level: Level<string, Uint8Array>) {
    this.name = name;
    this.#path = path;
    this.#level = level;
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.#level.get(key);
  }

  entries(prefix: string): AsyncIterable<Entry> {
    return this.#level.iterator({ gte: prefix, lt: `${prefix}\uffff` });
  }

  /** A chained batch is several times faster than an array with options. */
  write(entries: readonly Entry[]): Promise<void> {
    const batch = this.#level.batch();
    for (const [key, value] of entries) batch.put(key, value);
    return batch.write({ sync: true } as object);
  }

  async close(): Promise<void> {
    await this.#level.close();
    openFolders.delete(this.#path);
  }
}
