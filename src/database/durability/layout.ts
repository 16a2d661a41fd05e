// Where in a data folder each database is. It loads no engine, since a server's gateway uses it.
import { readdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { syncFolder } from '../../storage/sync.js';

const DATABASES = 'databases';
/** Where a server of a cluster keeps its own checkpoints. */
export const REPLICAS = 'replicas';

/** Some file systems ignore letter case and trailing dots, so those are escaped as in a URL. */
export function folderOf(dir: string, database: string, kind = DATABASES): string {
  return join(
    dir,
    kind,
    database.replace(/[A-Z.]/g, (char) => `%${char.charCodeAt(0).toString(16)}`),
  );
}

/** The file that says that a database has been copied into a cluster, and how long its log was then. */
export function receiptOf(folder: string, cluster: string): string {
  return join(folder, `COPIED-TO-${cluster}`);
}

/** A name with a dot in it belongs to no database. */
export async function databasesIn(dir: string): Promise<string[]> {
  const folders = await readdir(join(dir, DATABASES));
  return folders.filter((name) => /^([a-z0-9_-]|%[2-5][0-9a-f])+$/.test(name)).map(decodeURIComponent);
}

/** The folder is renamed first, so that a crash leaves the database whole or gone. */
export async function removeFolder(folder: string): Promise<void> {
  const dropped = `${folder}.dropped`;
  await rm(dropped, { recursive: true, force: true });
  await rename(folder, dropped);
  await syncFolder(dirname(folder));
  await rm(dropped, { recursive: true });
}
