import {
  type Database,
  describe,
  invalid,
  toDatabaseName,
  toFactflowError,
  toOptions,
} from '../protocol/index.js';
import { type Disk, openDisk, openStorage, type Storage } from '../storage/index.js';
import { Core } from './core.js';
import { folderOf } from './durability/layout.js';
import { recover } from './durability/recovery.js';
import { EmbeddedDatabase } from './embedded.js';
import { type ServerSettings, type Settings, toSettings, TUNING, type Tuning } from './settings.js';

export interface OpenOptions extends Tuning {
  /** The data folder, as in `factflow serve --dir`. Without it, all data is kept in memory. */
  readonly dir?: string;
  /** Which of the folder's databases to open. The default is `default`. */
  readonly database?: string;
}

/** Opens a database in this process. */
export async function open(options?: OpenOptions): Promise<Database> {
  return new EmbeddedDatabase(await openCore(options));
}

export async function openCore(options?: OpenOptions, server?: ServerSettings): Promise<Core> {
  const { dir, database, ...tuning } = toOptions(options, ['dir', 'database', ...TUNING]);
  const name = toDatabaseName(database);
  const settings = { ...toSettings(tuning, dir !== undefined), ...server };
  if (dir === undefined) return Core.inMemory(settings);
  if (typeof dir !== 'string' || dir === '')
    throw invalid(`dir must be the path of a folder, not ${describe(dir)}`);
  const folder = folderOf(dir, name);
  return recoverCore(await openDisk(folder), settings, folder);
}

/** Recovers a database from a disk. The core takes ownership of the disk, and closes it. */
export async function recoverCore(disk: Disk, settings: Settings, folder?: string): Promise<Core> {
  let storage: Storage | undefined;
  try {
    storage = await openStorage(disk, settings.warn);
    return new Core(await recover(storage, settings, folder));
  } catch (error) {
    await storage?.close();
    throw toFactflowError(error);
  }
}
