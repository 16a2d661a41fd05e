// A replica is one server's copy of a database in a cluster.
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { FactflowError, quote, toFactflowError } from '../../protocol/index.js';
import {
  type SharedDatabase,
  openSharedStorage,
  LogTrimmedError,
  LogTailLostError,
  type Storage,
} from '../../storage/index.js';
import { type Recovered, recover } from './recovery.js';
import type { Settings } from '../settings.js';
import { START_MARKER } from './start-marker.js';

const MAX_TRIES = 4;

/**
 * Recovers from the local checkpoint if the log still reaches back to it, and otherwise from the cluster's checkpoint
 * store. Local checkpoints are only a cache, so damaged ones are deleted and a checkpoint is downloaded.
 */
export async function recoverReplica(
  shared: SharedDatabase,
  home: string,
  settings: Settings,
): Promise<Recovered> {
  const folder = join(home, shared.logId);
  for (let [tries, damages] = [1, 0]; ; tries++) {
    let storage: Storage | undefined;
    try {
      const skipped = Math.max(0, damages - 1);
      storage = await openSharedStorage(shared, {
        folder,
        checkpointBytes: settings.checkpointBytes,
        skipped,
      });
      await removeStaleFolders(home, shared.logId);
      return await recover(storage, settings, home);
    } catch (error) {
      await storage?.close();
      const { code, message } = toFactflowError(error);
      if (error instanceof LogTailLostError)
        throw new FactflowError(
          code,
          `${message}: restore a backup, or delete ${quote(folder)} to go on with what is left`,
        );
      if (tries === MAX_TRIES || (code !== 'DATA_LOSS' && !(error instanceof LogTrimmedError))) throw error;
      if (code !== 'DATA_LOSS') continue;
      if (damages++ === 2) throw error;
      settings.warn(`starting from another checkpoint, since ${message}`);
      await rm(folder, { recursive: true, force: true });
    }
  }
}

/** Deletes the folders of other log ids, which were left by dropped databases of the same name. */
async function removeStaleFolders(home: string, logId: string): Promise<void> {
  for (const other of await readdir(home))
    if (other !== logId && other !== START_MARKER) await rm(join(home, other), { recursive: true });
}
