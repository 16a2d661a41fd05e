import type { Interrupt } from '../arrangements/index.js';
import type { WorkerPool } from '../dataflow/index.js';
import { type Limits, toAmount, warn } from '../protocol/index.js';
import { workerPoolOf } from '../workers/index.js';
import { toMachineLimits } from './limits.js';

export interface Tuning {
  /** How long a commit stays in the history, which `asOf` and cursors read, in milliseconds. The default is an hour. */
  readonly retention?: number;
  /** The most bytes of history to keep, however recent. The default is 1 GiB on disk, or 32 MiB without a folder. */
  readonly retentionBytes?: number;
  /** A checkpoint is taken after this many bytes of log, or after a minute if that is sooner. The default is 16 MiB. */
  readonly checkpointBytes?: number;
  /** How many threads may share a large join. The default is the number of cores, and 1 shares none. */
  readonly workers?: number;
  readonly limits?: Partial<Limits>;
}

export interface Settings extends Required<Omit<Tuning, 'workers'>> {
  readonly workers: WorkerPool | undefined;
  readonly limits: Limits;
  /** If set, a view starts at its first read, and stops once it has had no reader for about this many milliseconds. */
  readonly viewIdle?: number;
  /** Evaluations poll this. It throws once the server is stopping, which interrupts all but those of a commit. */
  readonly shutdown?: Interrupt;
  /** Whether calls may be waiting to reach the database, whose thread a read has held for this time and these steps. */
  readonly hasCallers: (milliseconds: number, steps: number) => boolean;
  /** The log id in the cursors that a server gave out before the database existed. */
  readonly placeholderLogId?: string;
  /** Reports a problem that does not fail any call, such as a failed checkpoint. */
  readonly warn: (message: string) => void;
}

/** The settings that only a server gives. */
export type ServerSettings = Required<Pick<Settings, 'shutdown' | 'hasCallers' | 'placeholderLogId'>>;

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
    hasCallers: isProgramWaiting,
    warn,
  };
}

/**
 * An embedded database shares its thread with a program, whose timers and sockets may lead to a call at any time. A
 * script that has none only waits for the read. Since this is a guess, the read must be longer than on a server.
 */
function isProgramWaiting(milliseconds: number, steps: number): boolean {
  const bringsEvents = (resource: string): boolean =>
    /^(Timeout|Immediate|TCP|UDP|MessagePort|Process)/.test(resource);
  return milliseconds > 100 && steps > 2 ** 22 && process.getActiveResourcesInfo().some(bringsEvents);
}
