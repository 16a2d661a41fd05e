import { toFactflowError } from '../../protocol/index.js';
import type { Log } from '../../storage/index.js';
import type { LatestCommit } from '../query/commit-point.js';
import type { Applier } from './applier.js';
import type { Task, TaskQueue } from './task-queue.js';

/** The pause after a `certain` catch-up fails to find an expected commit, since each attempt appends to the log. */
const SEARCH_PAUSE_MS = 1000;

/**
 * Applies the records that other servers append to a shared log, when the log announces them and before each task that
 * has a ticket (see `Task.ticket`). One catch-up with the log serves all the tickets issued before it began.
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

  /** Records that a client has seen `tx`. If the log's reported end is earlier, `catchUp` retries with `certain`. */
  expect(tx: number): void {
    this.#expected = Math.max(this.#expected, tx);
  }

  /** Reads the log to its end, which serves every ticket issued so far. Halts the applier if the read fails. */
  async catchUp(): Promise<void> {
    const [ticket, expected, { replay }] = [this.#queue.lastTicket, this.#expected, this.#applier];
    this.#expected = 0;
    try {
      await this.#log.catchUp('end', replay);
      if (this.#head.tx < expected && performance.now() > this.#nextSearch) {
        await this.#log.catchUp('certain', replay).catch((error: unknown) => {
          // A `certain` catch-up appends, which fails if the log is full. A full log must still serve reads.
          if (toFactflowError(error).reason !== 'WRITE_FAILED') throw error;
        });
        if (this.#head.tx < expected) this.#nextSearch = performance.now() + SEARCH_PAUSE_MS;
      }
      this.#servedTicket = ticket;
    } catch (error) {
      this.#applier.halt(toFactflowError(error));
    }
  }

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
