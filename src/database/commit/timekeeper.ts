import { type FactflowError, MAX_TIMER_MS } from '../../protocol/index.js';
import type { Lifetimes } from '../time/lifetimes.js';
import { Clock } from '../time/stamps.js';
import type { Writers } from '../time/writers.js';
import type { TaskQueue } from './task-queue.js';

/** The most extra time that a writer gets to renew a lease that ran out while the database was closed or busy. */
const GRACE_MS = 5000;
/** If the check for the end of a lease runs more than this late, the database counts as having been busy. */
const STALL_MS = 25;
const RETRY_MS = 1000;

interface Parts {
  readonly queue: TaskQueue;
  readonly lifetimes: Lifetimes;
  readonly writers: Writers;
  /** Whether there are subscriptions or waiting queries. Only then does the timer keep the process alive. */
  readonly hasReaders: () => boolean;
  readonly warn: (message: string) => void;
}

/**
 * Turns the passing of the wall clock into logged commands, so that the state never reads a clock and replays exactly.
 *
 * A command that expires facts goes to the front of the queue, so that no call sees an expired fact. A command that
 * ends a writer's lease goes to the back, since a queued call may renew the lease.
 */
export class Timekeeper {
  readonly #parts: Parts;
  /** When the database was opened or last found busy. A writer's grace period counts from this time. */
  #availableSince = Date.now();
  #timer: NodeJS.Timeout | undefined;
  #timerDue = Infinity;
  /** After a failure to log an expiry or the end of a lease, neither is attempted again before this time. */
  #retryAt = 0;
  #isLapsing = false;
  #isStopped = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.setTimer();
  }

  /** The sequencer calls this before each group of tasks. */
  expireIfDue(time: number): void {
    const { queue, lifetimes } = this.#parts;
    if (lifetimes.due(Clock.wall) > time || this.#retryAt > time || this.#isStopped) return;
    const fail = (error: FactflowError): void => this.#postpone('facts outlive their ttl', error);
    queue.unshift({ command: { kind: 'expire' }, run: () => undefined, fail });
  }

  /** The sequencer calls this after each group of tasks, which may have changed what is due next. */
  setTimer(): void {
    const due = Math.max(Math.min(this.#parts.lifetimes.due(Clock.wall), this.#nextLapse()), this.#retryAt);
    if ((due === Infinity && !this.#timer) || this.#isStopped) return;
    if (due < this.#timerDue) {
      clearTimeout(this.#timer);
      this.#timerDue = due;
      this.#timer = setTimeout(() => this.#onTimer(), Math.max(0, Math.min(due - Date.now(), MAX_TIMER_MS)));
    }
    if (due < Infinity && this.#parts.hasReaders()) this.#timer?.ref();
    else this.#timer?.unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#isStopped = true;
  }

  #nextLapse(): number {
    const { writers } = this.#parts;
    if (this.#isLapsing || writers.leases.size === 0) return Infinity;
    const { length, end } = writers.leaseOf(writers.leases.first!)!;
    return Math.max(end, this.#availableSince + Math.min(length, GRACE_MS));
  }

  /** Queueing any task makes the sequencer call `expireIfDue` and `setTimer`. */
  #onTimer(): void {
    this.#timerDue = Infinity;
    void this.#parts.queue.betweenCommits(() => this.#checkLease(Date.now()));
  }

  #checkLease(now: number): void {
    const [due, { queue, writers }] = [this.#nextLapse(), this.#parts];
    if (due > now || this.#isStopped) return;
    // Each lease gets its grace only once, so that a database that is always busy still closes a dead writer.
    if (now - due > STALL_MS && writers.leases.earliest > this.#availableSince)
      return void (this.#availableSince = now);
    this.#isLapsing = true;
    queue
      .write({ kind: 'lapseWriter', name: writers.leases.first! }, () => (this.#isLapsing = false))
      .catch((error: FactflowError) => {
        this.#isLapsing = false;
        this.#postpone('a writer outlives its lease', error);
        this.setTimer();
      });
  }

  #postpone(consequence: string, { message }: FactflowError): void {
    const now = Date.now();
    if (now > this.#retryAt + RETRY_MS) this.#parts.warn(`${consequence}, since ${message}`);
    this.#retryAt = now + RETRY_MS;
  }
}
