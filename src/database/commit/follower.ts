import { toFactflowError } from '../../protocol/index.js';
import type { Log } from '../../storage/index.js';
import type { LatestCommit } from '../query/commit-point.js';
import type { Applier } from './applier.js';
import type { Task, TaskQueue } from './task-queue.js';

/** After a search for a commit that the log turns out not to have, none is made for this long. Each adds a message to the log. */
const SEARCH_PAUSE_MS = 1000;

/**
 * Applies what other servers append to a shared log: when the log announces it, and before a task that must see all that
 * any server has acknowledged. Such a task has a ticket, and one request to the log serves all tickets issued by then.
 */
export class Follower {
  readonly #log: Log;
  readonly #queue: TaskQueue;
  readonly #applier: Applier;
  readonly #head: LatestCommit;
  #servedTicket = 0;
  /** The latest commit that a caller says it has seen. */
  #expected = 0;
  #nextSearch = -Infinity;
  /** Whether a task that reads announced records is in the queue. */
  #isQueued = false;
  #isStopped = false;

  constructor(log: Log, queue: TaskQueue, applier: Applier, head: LatestCommit) {
    [this.#log, this.#queue, this.#applier, this.#head] = [log, queue, applier, head];
    log.watch({
      news: () => this.#queueAnnounced(),
      loss: (failure) => void queue.betweenCommits(() => applier.halt(toFactflowError(failure))),
    });
  }

  isBehind({ ticket = 0 }: Task): boolean {
    return ticket > this.#servedTicket;
  }

  /** Notes that a commit exists. If the log's leader does not know of it yet, `catchUp` does not take its word for the end. */
  expect(tx: number): void {
    this.#expected = Math.max(this.#expected, tx);
  }

  /** Serves all tickets so far. If the log cannot be read, the applier halts. */
  async catchUp(): Promise<void> {
    const [ticket, expected, { replay }] = [this.#queue.lastTicket, this.#expected, this.#applier];
    this.#expected = 0;
    try {
      await this.#log.catchUp('end', replay);
      if (this.#head.tx < expected && performance.now() > this.#nextSearch) {
        await this.#log.catchUp('certain', replay).catch((error: unknown) => {
          // A log that is full can still be read.
          if (toFactflowError(error).reason !== 'WRITE_FAILED') throw error;
        });
        if (this.#head.tx < expected) this.#nextSearch = performance.now() + SEARCH_PAUSE_MS;
      }
      this.#servedTicket = ticket;
    } catch (error) {
      this.#applier.halt(toFactflowError(error));
    }
  }

  /** From now on, announcements are ignored. */
  stop(): void {
    this.#isStopped = true;
  }

  #queueAnnounced(): void {
    const applier = this.#applier;
    if (this.#isQueued || this.#isStopped || applier.failure) return;
    this.#isQueued = true;
    const run = async (): Promise<void> => {
      this.#isQueued = false;
      if (!applier.failure) await this.#log.catchUp('announced', applier.replay);
    };
    this.#queue.push({ run, fail: (failure) => applier.halt(failure) });
  }
}
