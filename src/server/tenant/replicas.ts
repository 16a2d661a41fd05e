import { rm } from 'node:fs/promises';
import {
  Core,
  type OpenOptions,
  recoverReplica,
  type ServerSettings,
  toSettings,
} from '../../database/index.js';
import { folderOf, REPLICAS } from '../../database/durability/layout.js';
import type { FactflowError } from '../../protocol/index.js';
import { Nats } from '../../storage/nats/index.js';
import type { Replica } from '../channel.js';

/** The NATS connection. All databases on this thread share it, and it stays open until the thread ends. */
let connecting: Promise<Nats> | undefined;

/** Opens a database of a cluster. The caller must call `release` after it closes the core. */
export async function openReplica(
  { dir, database: name, ...tuning }: OpenOptions,
  { nats, cluster, viewIdle }: Replica,
  server: ServerSettings,
  onLoss: (failure: FactflowError) => void,
): Promise<{ core: Core; release: () => Promise<void> }> {
  connecting ??= Nats.connect(nats, cluster);
  const service = await connecting.catch((error: unknown) => {
    connecting = undefined;
    throw error;
  });
  const [shared, folder] = [await service.hold(name!), folderOf(dir!, name!, REPLICAS)];
  const release = async (): Promise<void> => {
    shared.stream.close();
    if (shared.stream.isDropped) await rm(folder, { recursive: true, force: true });
  };
  const settings = { ...toSettings(tuning, true), ...server, viewIdle };
  return { core: new Core(await recoverReplica(shared, folder, settings), onLoss), release };
}
