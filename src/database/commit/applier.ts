import { setImmediate as nextTurn } from 'node:timers/promises';
import { FactflowError, messageOf } from '../../protocol/index.js';
import { type Command, decodeCommand } from '../transactions/commands.js';
import type { State } from '../state.js';

/** After this many tasks, or this much work, the event loop gets a turn, so that readers can keep up. */
const TASKS_PER_TURN = 256;
const WORK_PER_TURN = 100_000;

/**
 * Applies logged commands to the state, each with all that it frees in event time. It stops for good once memory may no
 * longer agree with the log, or the log cannot be followed. Its calls return a promise only if they have to pause.
 */
export class Applier {
  /** Why it has stopped. */
  failure: FactflowError | undefined;
  /** Whether the state is what a replay of the log would give, up to where it has been read. */
  sound = true;
  readonly #state: State;
  readonly #onHalt: ((failure: FactflowError) => void) | undefined;
  /** The tasks that have run since the event loop's last turn, and the state's work at that turn. */
  #tasks = 0;
  #work = 0;

  /** Without `onHalt` there is no log to disagree with. */
  constructor(state: State, onHalt: ((failure: FactflowError) => void) | undefined) {
    this.#state = state;
    this.#onHalt = onHalt;
  }

  /** Gives what `State.apply` does. */
  run(command: Command, time: number): Promise<number> | number {
    if (this.failure) throw this.failure;
    let outcome: number;
    try {
      outcome = this.#state.apply(command, time);
    } catch (error) {
      throw error instanceof FactflowError ? error : this.#fault(error);
    }
    const settling = this.#settle(time);
    return settling ? settling.then(() => outcome) : outcome;
  }

  /** Applies another server's record. A view that was attempted here is then out of date, and is left to be woken. */
  replay(record: Uint8Array): Promise<void> | void {
    if (this.failure) throw this.failure;
    let time: number;
    try {
      const decoded = decodeCommand(record);
      time = decoded.time;
      this.#state.views.abandon();
      this.#state.replay(decoded.command, time);
      this.#state.reclaim();
    } catch (error) {
      throw this.#fault(error);
    }
    return this.isTurnOver() ? this.pause().then(() => this.#settle(time)) : this.#settle(time);
  }

  halt(failure: FactflowError): void {
    if (this.failure) return;
    this.failure = failure;
    this.#onHalt?.(failure);
  }

  beginTurn(): void {
    this.#tasks = 0;
    this.#work = this.#state.work;
  }

  isTurnOver(): boolean {
    return ++this.#tasks > TASKS_PER_TURN || this.#state.work - this.#work > WORK_PER_TURN;
  }

  async pause(): Promise<void> {
    await nextTurn();
    this.beginTurn();
  }

  #settle(time: number): Promise<void> | void {
    try {
      while (this.#state.step(time)) {
        this.#state.reclaim();
        if (this.isTurnOver()) return this.pause().then(() => this.#settle(time));
      }
    } catch (error) {
      throw this.#fault(error);
    }
  }

  #fault(error: unknown): unknown {
    if (!this.#onHalt) return error;
    this.sound = false;
    const message = `a logged command could not be applied, so writes are refused until a restart: ${messageOf(error)}`;
    this.halt(new FactflowError('UNAVAILABLE', message));
    return this.failure;
  }
}
