import { FactflowError } from '../../protocol/index.js';

/** A commit, and the event-time frontier after it. The frontier is undefined until a writer has been opened. */
export interface CommitPoint {
  readonly tx: number;
  readonly frontier: number | undefined;
}

/** The latest commit of a database. Its fields change with each commit. */
export interface LatestCommit extends CommitPoint {
  /** The log id, which distinguishes this database from all others, even a restored copy. Cursors carry it. */
  readonly logId: string;
}

/** Adds the frontier to a result, an update or the stats. A database that has had no writer leaves the field out. */
export function withFrontier<T extends object>(
  result: T,
  frontier: number | undefined,
): T & { frontier?: number } {
  return frontier === undefined ? result : Object.assign(result, { frontier });
}

/** The error for a commit or a cursor that is not in the retained history. */
export function outOfRange(message: string): FactflowError {
  return new FactflowError('OUT_OF_RANGE', message);
}
