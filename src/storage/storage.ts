import { type Checkpoint, Checkpoints } from './checkpoints.js';
import type { Log } from './log.js';
import { closeDisk, damaged, type Disk } from './store.js';
import { StoreLog } from './store-log.js';

/** The log and the checkpoints that make one database durable. */
export interface Storage {
  readonly log: Log;
  readonly checkpoints: Checkpoints;
  /**
   * Trims the log as far as is safe, after a checkpoint is written. `previous` is the position of the checkpoint before
   * it, and `portable` is the new checkpoint without the state that only this server uses.
   */
  retire(previous: number, portable: Checkpoint): Promise<void>;
  close(): Promise<void>;
}

/** Takes ownership of `disk`, and closes it if opening fails. `report` is called for damage that is not fatal. */
export async function openStorage(disk: Disk, report: (damage: string) => void): Promise<Storage> {
  try {
    for (const damage of [...disk.log.damage, ...disk.checkpoints.damage]) report(damage);
    const existing = await StoreLog.open(disk.log, disk.end);
    if (existing && !disk.end.read())
      report(
        damaged(
          disk.log,
          'its END file is missing or unreadable, so a loss of the last records would not be noticed',
        ).message,
      );
    const checkpoints = await Checkpoints.open(disk.checkpoints);
    if (!existing && checkpoints.generations.length > 0)
      throw damaged(disk.log, 'the log is missing, although there are checkpoints of it');
    const log = existing ?? (await StoreLog.create(disk.log, disk.end));
    // The log is kept from the checkpoint before the newest, which is what recovery falls back on.
    return { log, checkpoints, retire: (previous) => log.trim(previous), close: () => closeDisk(disk) };
  } catch (error) {
    await closeDisk(disk);
    throw error;
  }
}
