import type { Interrupt } from '../arrangements/index.js';
import type { WorkerPool } from '../dataflow/index.js';
import { type Limits, toAmount, warn } from '../protocol/index.js';
import { workerPoolOf } from '../workers/index.js';
import { toMachineLimits } from './limits.js';

export interface Tuning {
  /** For how many milliseconds after a commit `asOf` and cursors can go back to before it. The default is an hour. */
  readonly retention?: number;
  /** The most that is kept for that, whatever its age. The default is 1 GiB on disk, or 32 MiB without a folder. */
  readonly retentionBytes?: number;
  /** How much log a checkpoint waits for, unless a minute passes first. The default is 16 MiB. */
  readonly checkpointBytes?: number;
  /** How many threads may share a large join. The default is the number of cores, and 1 starts no thread. */
  readonly workers?: number;
  readonly limits?: Partial<Limits>;
}

export interface Settings extends Required<Omit<Tuning, 'workers'>> {
  readonly workers: WorkerPool | undefined;
  readonly limits: Limits;
  /** With this, a view runs only from its first read on, until it has had no reader for about so many milliseconds. */
  readonly viewIdle?: number;
  /** Throws once the server is stopping. It interrupts every evaluation but that of a commit. */
  readonly shutdown?: Interrupt;
  /** The history in the cursors that a server gave out while the database did not exist. */
  readonly placeholderLogId?: string;
  /** Told of trouble that no call fails for. */
  readonly warn: (message: string) => void;
}

/** The settings that only a server gives. */
export type ServerSettings = Required<Pick<Settings, 'shutdown' | 'placeholderLogId'>>;

export const TUNING = ['retention', 'retentionBytes', 'checkpointBytes', 'workers', 'limits'];

export function toSettings(given: Record<string, unknown>, durable: boolean): Settings {
  const {
    retention = 60 * 60_000,
    retentionBytes = durable ? 2 ** 30 : 2 ** 25,
    checkpointBytes = 2 ** 24,
  } = given;
  return {
    retention: toAmount(retention, 'retention', 0),
    retentionBytes: toAmount(retentionBytes, 'retentionBytes', 0),
    checkpointBytes: toAmount(checkpointBytes, 'checkpointBytes', 1),
    workers: workerPoolOf(given.workers),
    limits: toMachineLimits(given.limits),
    warn,
  };
}
