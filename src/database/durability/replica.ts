// A database of a cluster, on one server.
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
 * Starts from this server's own checkpoint if the log still reaches back to it, and otherwise from a shelved one. Its own
 * are only a copy, so damage to them costs a download.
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
      await removeOthers(home, shared.logId);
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

/** Those of a database of the same name that has been dropped. */
async function removeOthers(home: string, logId: string): Promise<void> {
  for (const other of await readdir(home))
    if (other !== logId && other !== START_MARKER) await rm(join(home, other), { recursive: true });
}
