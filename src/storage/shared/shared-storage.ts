// One server's storage for a cluster's database: the shared log, and local checkpoints, which only speed up a restart.
// The log is trimmed only up to a checkpoint in the `CheckpointStore`, which every server can reach.
import { open, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { FactflowError, quote } from '../../protocol/index.js';
import { loadBackup, writeBackup } from '../backup.js';
import { type Checkpoint, Checkpoints } from '../checkpoints.js';
import { openStore } from '../folders.js';
import type { Storage } from '../storage.js';
import type { Store } from '../store.js';
import type { SharedDatabase, CheckpointStore, StoredCheckpoint } from './service.js';
import { SharedLog } from './shared-log.js';

/** The fixed cost of fetching and replaying one message, expressed in bytes of log. */
const BYTES_PER_MESSAGE = 512;

export interface Replication {
  /** This server's folder for the checkpoints of this log. */
  readonly folder: string;
  /** The minimum number of bytes of log between two uploaded checkpoints. */
  readonly checkpointBytes: number;
  /** How many of the newest uploaded checkpoints to skip, if the server has no usable local checkpoint. */
  readonly skipped: number;
}

export async function openSharedStorage(shared: SharedDatabase, replication: Replication): Promise<Storage> {
  const log = await SharedLog.open(shared);
  const store = await openStore(replication.folder, 'checkpoints');
  try {
    if (!(await reaches(store, log.trimmed))) await download(shared, store, replication, log.trimmed);
    return {
      log,
      checkpoints: await Checkpoints.open(store),
      retire: (_, portable) => upload(shared, log, portable, replication.checkpointBytes),
      close: () => store.close(),
    };
  } catch (error) {
    await store.close();
    throw error;
  }
}

async function reaches(store: Store, position: number): Promise<boolean> {
  const checkpoints = await Checkpoints.open(store);
  const [newest] = checkpoints.generations;
  return newest !== undefined && (await checkpoints.read(newest)).position >= position;
}

/** Replaces the local checkpoints. Manifests are deleted first and written last, so a crash leaves none incomplete. */
async function download(
  { checkpointStore, stream }: SharedDatabase,
  store: Store,
  { folder, skipped }: Replication,
  trimmed: number,
): Promise<void> {
  const stored = (await checkpointStore.list()).filter(({ position }) => position >= trimmed).at(skipped);
  if (!stored && trimmed === 0) return;
  if (!stored)
    throw new FactflowError('DATA_LOSS', `${stream.name} is trimmed, and no checkpoint of it can be loaded`);
  const keys: string[] = [];
  for await (const key of store.keys('')) keys.push(key);
  await store.write(keys.map((key) => [key]));
  const path = join(folder, 'download');
  try {
    await writeFile(path, checkpointStore.get(stored));
    const file = await open(path);
    await loadBackup(file, quote(stored.name), store).finally(() => file.close());
  } finally {
    await rm(path, { force: true });
  }
}

/**
 * Uploads a full checkpoint, if the log has grown by the size of the last upload. That keeps the cost proportional to
 * the change. Servers do not coordinate uploads: if two race, they only store one checkpoint more than is needed.
 */
async function upload(
  { stream, checkpointStore, base }: SharedDatabase,
  log: SharedLog,
  checkpoint: Checkpoint,
  least: number,
): Promise<void> {
  const { first, last, bytes } = await stream.extent();
  const perMessage = BYTES_PER_MESSAGE + bytes / Math.max(1, last - first + 1);
  const distance = (from: number): number => (checkpoint.position - from) * perMessage;
  if (distance(base + first - 1) < least) return;
  const earlier = await checkpointStore.list();
  const spacing = Math.max(least, earlier.at(0)?.bytes ?? 0);
  if (distance(earlier.at(0)?.position ?? base) < spacing) return;
  await log.verify(checkpoint.position, checkpoint.memo);
  await checkpointStore.put(checkpoint.position, writeBackup(checkpoint));
  await prune(checkpointStore, log, earlier);
}

/** Keeps the previous checkpoint and the log after it, for servers that lag and in case the new one is damaged. */
async function prune(
  checkpointStore: CheckpointStore,
  log: SharedLog,
  [kept, ...older]: readonly StoredCheckpoint[],
): Promise<void> {
  if (!kept) return;
  await log.trim(kept.position);
  await checkpointStore.remove(older);
}
