import { mkdir, realpath } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { FactflowError, messageOf, quote } from '../protocol/index.js';
import { EndFile } from './end-file.js';
import { LevelStore } from './level-store.js';
import { closeDisk, type Disk, type Store } from './store.js';
import { syncFolder } from './sync.js';

/** Opens the stores in one database's folder, and creates them if need be. */
export async function openDisk(folder: string): Promise<Disk> {
  const opened: { -readonly [Part in keyof Disk]?: Disk[Part] } = {};
  try {
    const log = (opened.log = await openStore(folder, 'log'));
    const checkpoints = (opened.checkpoints = await openStore(folder, 'checkpoints'));
    const end = (opened.end = await EndFile.open(join(folder, 'END')));
    await syncFolder(folder);
    return { log, end, checkpoints };
  } catch (error) {
    await closeDisk(opened);
    throw unusable(folder, error);
  }
}

/** Opens the store `name` in a folder, creating it if need be. The store holds a lock while it is open. */
export async function openStore(folder: string, name: string): Promise<Store> {
  try {
    return await LevelStore.open(quote(join(folder, name)), await createFolder(resolve(folder, name)));
  } catch (error) {
    throw unusable(folder, error);
  }
}

function unusable(folder: string, error: unknown): FactflowError {
  if (error instanceof FactflowError) return error;
  return new FactflowError(
    'FAILED_PRECONDITION',
    `cannot use the folder ${quote(folder)}: ${messageOf(error)}`,
  );
}

async function createFolder(path: string): Promise<string> {
  const first = await mkdir(path, { recursive: true });
  for (let created = path; first !== undefined && created.length >= first.length; created = dirname(created))
    await syncFolder(dirname(created));
  return realpath(path);
}
