import { type Database, describe, invalid, toDatabaseName, toOptions } from '../protocol/index.js';
import { openDisk } from '../storage/index.js';
import { EmbeddedDatabase } from './embedded.js';
import { folderOf } from './durability/layout.js';
import { type ServerSettings, toSettings, TUNING, type Tuning } from './settings.js';

export interface OpenOptions extends Tuning {
  /** The folder that keeps the data, as `factflow serve --dir` does. Without one, all is kept in memory. */
  readonly dir?: string;
  /** Which of the folder's databases to open. The default is `default`. */
  readonly database?: string;
}

/** Opens a database in this process. */
export function open(options?: OpenOptions): Promise<Database> {
  return openEmbedded(options);
}

export async function openEmbedded(
  options?: OpenOptions,
  server?: ServerSettings,
): Promise<EmbeddedDatabase> {
  const { dir, database, ...tuning } = toOptions(options, ['dir', 'database', ...TUNING]);
  const [name, settings] = [
    toDatabaseName(database),
    { ...toSettings(tuning, dir !== undefined), ...server },
  ];
  if (dir === undefined) return EmbeddedDatabase.open(undefined, settings);
  if (typeof dir !== 'string' || dir === '')
    throw invalid(`dir must be the path of a folder, not ${describe(dir)}`);
  const folder = folderOf(dir, name);
  return EmbeddedDatabase.open(await openDisk(folder), settings, folder);
}
