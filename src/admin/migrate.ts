import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { invalid, quote } from '../protocol/index.js';
import { type SharedDatabase, openDisk, openStorage, writeBackup } from '../storage/index.js';
import { baseOf, saveImage } from '../database/durability/image.js';
import { folderOf, receiptOf } from '../database/durability/layout.js';
import { recover } from '../database/durability/recovery.js';
import { toSettings } from '../database/settings.js';

/** The database in a cluster that a migration is to create. */
export interface Destination {
  readonly cluster: string;
  /** Creates the database from the checkpoint that `fill` uploads. Returns false if the name is already taken. */
  seed(fill: (shared: Omit<SharedDatabase, 'stream'>) => Promise<void>): Promise<boolean>;
}

export interface Migration {
  /** A name in use gives `needless` if the source is empty or unchanged since it was copied, and otherwise `taken`. */
  readonly outcome: 'copied' | 'needless' | 'taken';
  readonly tx: number;
  readonly facts: number;
}

/**
 * Copies a standalone server's database into a cluster. That server must have closed the database. The original stays
 * in its folder and may be served again, so the copy gets a new log id.
 */
export async function migrate(dir: string, database: string, destination: Destination): Promise<Migration> {
  const folder = folderOf(dir, database);
  if (!existsSync(folder)) throw invalid(`the folder ${quote(dir)} holds no database ${database}`);
  const settings = { ...toSettings({ workers: 1, retention: Infinity }, true), viewIdle: 0 };
  const storage = await openStorage(await openDisk(folder), settings.warn);
  try {
    const { state, archives } = await recover(storage, settings);
    const isCopied = await destination.seed(({ logId, base, checkpointStore }) => {
      const content = baseOf(saveImage(state, archives));
      return checkpointStore.put(base, writeBackup({ history: logId, position: base, content }));
    });
    const { tx, facts } = state.stats();
    const [receipt, position] = [receiptOf(folder, destination.cluster), String(storage.log.position)];
    const isNeedless = tx === 0 || (await readFile(receipt, 'utf8').catch(() => '')) === position;
    if (isCopied || isNeedless) await writeFile(receipt, position, { flush: true });
    return { outcome: isCopied ? 'copied' : isNeedless ? 'needless' : 'taken', tx, facts };
  } finally {
    await storage.close();
  }
}
