import { invalid, messageOf, quote, toFactflowError } from '../protocol/index.js';
import { blocksIn } from '../codec/index.js';
import { damaged, openDisk, openStorage, type Storage } from '../storage/index.js';
import { decodeCommand } from '../database/transactions/commands.js';
import { databasesIn, folderOf } from '../database/durability/layout.js';

export interface Report {
  readonly database: string;
  /** The numbers of log records, checkpoints and blocks that were found intact. */
  records: number;
  checkpoints: number;
  blocks: number;
  readonly damage: string[];
}

/** Verifies every log record, manifest and block of every database in a folder. No database may be in use. */
export async function* check(dir: string): AsyncIterable<Report> {
  const databases = await databasesIn(dir).catch(() => []);
  if (databases.length === 0) throw invalid(`the folder ${quote(dir)} holds no database`);
  for (const database of databases) {
    const report = { database, records: 0, checkpoints: 0, blocks: 0, damage: [] as string[] };
    try {
      const disk = await openDisk(folderOf(dir, database));
      const storage = await openStorage(disk, (damage) => report.damage.push(damage));
      await checkStorage(storage, report).finally(() => storage.close());
    } catch (error) {
      if (toFactflowError(error).code !== 'DATA_LOSS') throw error;
      report.damage.push(messageOf(error));
    }
    yield { ...report, damage: [...new Set(report.damage)] };
  }
}

async function checkStorage({ log, checkpoints }: Storage, report: Report): Promise<void> {
  const note = (error: unknown): void => void report.damage.push(messageOf(error));
  for (const generation of checkpoints.generations) {
    const checkpoint = await checkpoints.read(generation).catch(note);
    if (!checkpoint) continue;
    const known = report.damage.length;
    if (checkpoint.history !== log.logId)
      note(damaged(checkpoints, `checkpoint ${generation} is of another log`));
    if (checkpoint.position < log.trimmed)
      note(damaged(checkpoints, `checkpoint ${generation} is older than the log`));
    for (const block of blocksIn(checkpoint.content)) await block.bytes().then(() => report.blocks++, note);
    if (report.damage.length === known) report.checkpoints++;
  }
  if (log.trimmed > 0 && checkpoints.generations.length < 2)
    note(damaged(checkpoints, 'a checkpoint is missing'));
  for await (const record of log.replay(log.trimmed)) {
    decodeCommand(record);
    report.records++;
  }
}
