import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { FactflowError, invalid, messageOf, quote, toDatabaseName } from '../protocol/index.js';
import {
  Archives,
  Checkpoints,
  closeDisk,
  type Disk,
  openDisk,
  loadBackup,
  StoreLog,
  syncFolder,
} from '../storage/index.js';
import { loadBase, loadViews, saveImage } from '../database/durability/image.js';
import { folderOf } from '../database/durability/layout.js';
import { HistoryChanges } from '../database/history/changes.js';
import { entriesOf } from '../database/history/page.js';
import { EVERY_ATTRIBUTE } from '../database/query/footprint.js';
import { toSettings } from '../database/settings.js';
import { State } from '../database/state.js';

/** The new log starts as if a record had been trimmed, so that it cannot be mistaken for an empty database's log. */
const FIRST_POSITION = 1;

export interface RestoreOptions {
  readonly dir: string;
  readonly database?: string;
  /** The commit to go back to. The default is the backup's last. */
  readonly tx?: number;
}

/** Creates a database with a new log id from a backup. It is built in a staging folder, so it appears atomically. */
export async function restore(
  path: string,
  { dir, database, tx }: RestoreOptions,
): Promise<{ tx: number; facts: number }> {
  const name = toDatabaseName(database);
  const folder = folderOf(dir, name);
  const advice = 'restore into another folder or under another name, or move that one away';
  const taken = new FactflowError(
    'ALREADY_EXISTS',
    `the database ${name} exists in ${quote(folder)}: ${advice}`,
  );
  if (existsSync(folder)) throw taken;
  const file = await openFile(path);
  const staging = `${folder}.restoring-${randomUUID()}`;
  try {
    const disk = await openDisk(staging);
    const state = await build(disk, file, quote(path), tx).finally(() => closeDisk(disk));
    await rename(staging, folder).catch((error: unknown) => {
      throw existsSync(folder) ? taken : error;
    });
    await syncFolder(dirname(folder));
    return { tx: state.head.tx, facts: state.stats().facts };
  } finally {
    await file.close();
    await rm(staging, { recursive: true, force: true });
  }
}

async function openFile(path: string): Promise<FileHandle> {
  const file = await open(path).catch((error: unknown) => {
    throw invalid(`cannot read ${quote(path)}: ${messageOf(error)}`);
  });
  if ((await file.stat()).isFile()) return file;
  await file.close();
  throw invalid(`${quote(path)} is not a file`);
}

async function build(disk: Disk, file: FileHandle, name: string, tx: number | undefined): Promise<State> {
  await loadBackup(file, name, disk.checkpoints);
  const checkpoints = await Checkpoints.open(disk.checkpoints);
  const { content } = await checkpoints.read(checkpoints.generations[0]);
  const { logId } = await StoreLog.create(disk.log, disk.end, FIRST_POSITION);
  const [state, archives] = [new State(logId, toSettings({}, true)), new Archives()];
  await loadBase(state, archives, content);
  if (tx === undefined || tx === state.head.tx) await loadViews(state, archives, content);
  else await revert(state, tx);
  // Write two generations, so that recovery has one to fall back on.
  for (let i = 0; i < 2; i++)
    await checkpoints.write({
      history: logId,
      position: FIRST_POSITION,
      content: saveImage(state, archives),
    });
  return state;
}

/** Permanently undoes all commits after `tx`. No view may be running. */
async function revert(state: State, tx: number): Promise<void> {
  const [{ history, head, schema }, { arrangements, engine }] = [state, state.context];
  await history.require(tx, head.tx, -Infinity);
  const pages = await Promise.all(history.pagesSince(tx, head.tx).map(entriesOf));
  const entries = pages.flat().filter((entry) => entry.tx > tx);
  const moment = await history.momentOf(tx);
  const scope = arrangements.openScope();
  engine.commit(new HistoryChanges(arrangements, EVERY_ATTRIBUTE, scope).undo(entries).seal());
  scope.release();
  for (const { schemaChange } of entries.toReversed()) if (schemaChange) schema.revert(schemaChange);
  state.ids.revert(tx);
  state.timeline.revert(moment);
  state.lifetimes.revert([entries[0].time, moment?.frontier ?? -Infinity]);
  history.clear();
  head.tx = schema.changedAt = tx;
  state.cleanUp();
}
