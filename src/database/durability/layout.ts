// The paths in a data folder. This module must not import the engine, since a server's gateway uses it.
import { readdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { syncFolder } from '../../storage/sync.js';

const DATABASES = 'databases';
/** The folder in which a server of a cluster keeps its local checkpoints. */
export const REPLICAS = 'replicas';

/** A database's folder. Capitals and dots are escaped as in a URL, as some file systems ignore case and trailing dots. */
export function folderOf(dir: string, database: string, kind = DATABASES): string {
  const escaped = database.replace(/[A-Z.]/g, (char) => `%${char.charCodeAt(0).toString(16)}`);
  return join(dir, kind, escaped);
}

/** The path of the file that records a database's migration into a cluster. It holds the log position at that time. */
export function receiptOf(folder: string, cluster: string): string {
  return join(folder, `COPIED-TO-${cluster}`);
}

/** Lists the databases in a data folder. Names with a dot, such as `NAME.dropped`, are temporary and are skipped. */
export async function databasesIn(dir: string): Promise<string[]> {
  const folders = await readdir(join(dir, DATABASES));
  return folders.filter((name) => /^([a-z0-9_-]|%[2-5][0-9a-f])+$/.test(name)).map(decodeURIComponent);
}

/** Deletes a database's folder. It is renamed first, so that a crash leaves the database either intact or gone. */
export async function removeFolder(folder: string): Promise<void> {
  const dropped = `${folder}.dropped`;
  await rm(dropped, { recursive: true, force: true });
  await rename(folder, dropped);
  await syncFolder(dirname(folder));
  await rm(dropped, { recursive: true });
}
