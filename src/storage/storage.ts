import { Checkpoints } from './checkpoints.js';
import type { Log } from './log.js';
import { closeDisk, damaged, type Disk } from './store.js';
import { StoreLog } from './store-log.js';

/** What makes one database durable. */
export interface Storage {
  readonly log: Log;
  readonly checkpoints: Checkpoints;
  close(): Promise<void>;
}

/** It takes the disk over, and closes it also if it fails. */
export async function openStorage(disk: Disk): Promise<Storage> {
  try {
    const existing = await StoreLog.open(disk.log, disk.end);
    const checkpoints = await Checkpoints.open(disk.checkpoints);
    if (!existing && checkpoints.generations.length > 0)
      throw damaged(disk.log, 'the log is missing, although there are checkpoints of it');
    const log = existing ?? (await StoreLog.create(disk.log, disk.end));
    return { log, checkpoints, close: () => closeDisk(disk) };
  } catch (error) {
    await closeDisk(disk);
    throw error;
  }
}
