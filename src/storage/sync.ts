import { open } from 'node:fs/promises';

/** Syncs a folder, which makes its new or renamed entries durable. Windows cannot sync a folder, and need not. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path);
  await folder.sync().finally(() => folder.close());
}

/**
 * Makes LevelDB's earlier syncs in a folder reach the disk. On macOS its `fsync` leaves the data in the drive's cache.
 * Node's sync is `F_FULLFSYNC` there, which flushes that cache for every file on the drive.
 */
export async function flushDrive(folder: string): Promise<void> {
  if (process.platform === 'darwin') await syncFolder(folder);
}
