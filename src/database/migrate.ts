import { existsSync } from 'node:fs';
import { invalid, quote } from '../protocol/index.js';
import { type Holding, openDisk, openStorage, writeBackup } from '../storage/index.js';
import { baseOf, saveImage } from './image.js';
import { folderOf } from './layout.js';
import { recover } from './recovery.js';
import { toSettings } from './settings.js';

/** Makes a database in a cluster from what `fill` shelves. */
export type Seed = (fill: (holding: Omit<Holding, 'stream'>) => Promise<void>) => Promise<void>;

/**
 * Copies a single server's database into a cluster, which that server must have let go of. The folder keeps it, and may be
 * served again, so the copy is a new history.
 */
export async function migrate(
  dir: string,
  database: string,
  seed: Seed,
): Promise<{ tx: number; facts: number }> {
  const folder = folderOf(dir, database);
  if (!existsSync(folder)) throw invalid(`the folder ${quote(dir)} holds no database ${database}`);
  const settings = { ...toSettings({ workers: 1, retention: Infinity }, true), viewIdle: 0 };
  const storage = await openStorage(await openDisk(folder), settings.warn);
  try {
    const { state, archives } = await recover(storage, settings);
    const content = baseOf(saveImage(state, archives));
    await seed(({ history, base, shelf }) =>
      shelf.put(base, writeBackup({ history, position: base, content })),
    );
    return { tx: state.tx, facts: state.stats().facts };
  } finally {
    await storage.close();
  }
}
