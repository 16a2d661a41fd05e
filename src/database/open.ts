import { join } from 'node:path';
import { DEFAULT_LIMITS, type Limits } from '../dataflow/index.js';
import { type Database, describe, invalid, toDatabaseName, toOptions } from '../protocol/index.js';
import { openLevelStore, openStoreLog } from '../storage/index.js';
import { EmbeddedDatabase } from './embedded.js';

export interface OpenOptions {
  /** The folder that keeps the data, as `factflow serve --dir` does. Without one, all is kept in memory. */
  readonly dir?: string;
  /** Which of the folder's databases to open. The default is `default`. */
  readonly database?: string;
  readonly limits?: Partial<Limits>;
}

/** Opens a database in this process. */
export function open(options?: OpenOptions): Promise<Database> {
  return openEmbedded(options);
}

export async function openEmbedded(options?: OpenOptions): Promise<EmbeddedDatabase> {
  const { dir, database, limits } = toOptions(options, ['dir', 'database', 'limits']);
  const [name, checkedLimits] = [toDatabaseName(database), toLimits(limits)];
  if (dir === undefined) return EmbeddedDatabase.open(undefined, checkedLimits);
  if (typeof dir !== 'string' || dir === '')
    throw invalid(`dir must be the path of a folder, not ${describe(dir)}`);
  const store = await openLevelStore(join(dir, 'databases', folderName(name)));
  return EmbeddedDatabase.open(await openStoreLog(store), checkedLimits);
}

/** Some file systems ignore letter case and trailing dots, so those are escaped as in a URL. */
function folderName(database: string): string {
  return database.replace(/[A-Z.]/g, (char) => `%${char.charCodeAt(0).toString(16)}`);
}

function toLimits(input: unknown): Limits {
  const given = Object.entries(toOptions(input, Object.keys(DEFAULT_LIMITS))).filter(
    ([, limit]) => limit !== undefined,
  );
  for (const [name, limit] of given) {
    if (typeof limit !== 'number' || !(limit >= 1))
      throw invalid(`${name} must be a number from 1 up, not ${describe(limit)}`);
  }
  return { ...DEFAULT_LIMITS, ...Object.fromEntries(given) };
}
