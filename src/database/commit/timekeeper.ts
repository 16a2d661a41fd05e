import { type FactflowError, MAX_TIMER_MS } from '../../protocol/index.js';
import type { Pacemaker, Sequencer } from './sequencer.js';
import type { State } from '../state.js';
import { Clock } from '../time/stamps.js';

/** How long a writer whose lease ran out while the database was closed or busy has to come back, at most. */
const GRACE_MS = 5000;
/** A database that gets to the end of a lease so much too late has been busy. */
const STALL_MS = 25;
const RETRY_MS = 1000;

/**
 * Turns the passing of the wall clock into commands, so that the state never reads a clock, and a replay is exact.
 *
 * Expiry goes ahead of all calls, so that none sees a fact that is due. The end of a lease goes behind them, since one
 * of them may renew it. A writer is not blamed for a time in which the database could not hear it.
 */
export class Timekeeper implements Pacemaker {
  readonly #state: State;
  readonly #sequencer: Sequencer;
  /** When the database was opened, or was last found to have kept writers waiting. */
  #available = Date.now();
  #timer: NodeJS.Timeout | undefined;
  /** When the timer goes off. It is `-Infinity` after a stop. */
  #alarm = Infinity;
  /** After the log has failed, nothing is tried before this. */
  #retry = 0;
  #lapsing = false;

  constructor(state: State, sequencer: Sequencer) {
    this.#state = state;
    this.#sequencer = sequencer;
    sequencer.pacemaker = this;
    this.rest();
  }

  prompt(time: number): void {
    if (this.#state.lifetimes.due(Clock.wall) <= time && this.#retry <= time)
      this.#sequencer.interpose({ kind: 'expire' }, (error) =>
        this.#postpone('facts outlive their ttl', error),
      );
  }

  /** The timer keeps the process alive only for somebody who waits for what it may bring. */
  rest(): void {
    const { lifetimes, subscribers, waitingReads } = this.#state;
    const due = Math.max(Math.min(lifetimes.due(Clock.wall), this.#nextLapse()), this.#retry);
    if (due === Infinity && !this.#timer) return;
    if (due < this.#alarm) {
      clearTimeout(this.#timer);
      this.#alarm = due;
      this.#timer = setTimeout(() => this.#ring(), Math.max(0, Math.min(due - Date.now(), MAX_TIMER_MS)));
    }
    if (due < Infinity && subscribers.size + waitingReads.size > 0) this.#timer?.ref();
    else this.#timer?.unref();
  }

  /** Calls that are waiting still see no fact that is due. */
  stop(): void {
    clearTimeout(this.#timer);
    this.#alarm = -Infinity;
  }

  #nextLapse(): number {
    const { leases } = this.#state.timeline.writers;
    if (this.#lapsing || leases.size === 0) return Infinity;
    const { length, end } = this.#state.timeline.writers.leaseOf(leases.first!)!;
    return Math.max(end, this.#available + Math.min(length, GRACE_MS));
  }

  #ring(): void {
    this.#alarm = Infinity;
    // Any task prompts it, and lets it rest.
    void this.#sequencer.between(() => this.#checkLease(Date.now()));
  }

  #checkLease(now: number): void {
    const [due, { writers }] = [this.#nextLapse(), this.#state.timeline];
    if (due > now || this.#alarm === -Infinity) return;
    const name = writers.leases.first!;
    // Each lease is excused once, so that a database that is always busy still closes a dead writer.
    if (now - due > STALL_MS && writers.leases.earliest > this.#available)
      return void (this.#available = now);
    this.#lapsing = true;
    this.#sequencer
      .write({ kind: 'lapseWriter', name }, () => (this.#lapsing = false))
      .catch((error: FactflowError) => {
        this.#lapsing = false;
        this.#postpone('a writer outlives its lease', error);
        this.rest();
      });
  }

  #postpone(consequence: string, { message }: FactflowError): void {
    const now = Date.now();
    if (now > this.#retry + RETRY_MS) this.#state.settings.warn(`${consequence}, since ${message}`);
    this.#retry = now + RETRY_MS;
  }
}
