import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Meter } from '../../arrangements/index.js';
import { FactflowError, messageOf } from '../../protocol/index.js';
import type { State } from '../state.js';
import { type Command, decodeCommand } from '../transactions/commands.js';

/** After this many tasks, or this much work, the event loop gets a turn, so that readers can keep up. */
const TASKS_PER_TURN = 256;
const WORK_PER_TURN = 100_000;

/**
 * Applies logged commands to the state. After each command, it commits the waiting writes that the frontier has now
 * passed. It halts permanently if the state may disagree with the log, or if the log cannot be read. Its methods return
 * a promise only if they have to yield to the event loop.
 */
export class Applier {
  failure: FactflowError | undefined;
  /** Whether the state is what a replay of the log would give, up to where the log has been read. */
  isSound = true;
  /** The log records that have been applied so far, and their size. */
  readonly applied = { records: 0, bytes: 0 };
  readonly #state: State;
  readonly #meter: Meter;
  readonly #onHalt: ((failure: FactflowError) => void) | undefined;
  /** The tasks that have run since the event loop's last turn, and the meter's work at that turn. */
  #tasks = 0;
  #work = 0;

  /** Without a log, `onHalt` is undefined and the applier never halts: the state has no log to disagree with. */
  constructor(state: State, onHalt: ((failure: FactflowError) => void) | undefined) {
    [this.#state, this.#meter, this.#onHalt] = [state, state.context.arrangements.meter, onHalt];
  }

  /** Applies one of this server's commands, and returns the result of `State.apply`. */
  apply(command: Command, time: number, record: Uint8Array | undefined): Promise<number> | number {
    if (this.failure) throw this.failure;
    if (record) this.#count(record);
    let outcome: number;
    try {
      outcome = this.#state.apply(command, time);
    } catch (error) {
      throw error instanceof FactflowError ? error : this.#haltOn(error);
    }
    const stepping = this.#stepAll(time);
    return stepping ? stepping.then(() => outcome) : outcome;
  }

  /** Applies another server's record. Discards any view that `Views.prepare` evaluated: its first read restarts it. */
  readonly replay = (record: Uint8Array): Promise<void> | void => {
    if (this.failure) throw this.failure;
    this.#count(record);
    let time: number;
    try {
      const decoded = decodeCommand(record);
      time = decoded.time;
      this.discardPreparedView();
      this.#state.replay(decoded.command, time);
      this.cleanUp();
    } catch (error) {
      throw this.#haltOn(error);
    }
    return this.isTurnOver() ? this.pause().then(() => this.#stepAll(time)) : this.#stepAll(time);
  };

  discardPreparedView(): void {
    this.#state.views.discardPrepared();
  }

  cleanUp(): void {
    this.#state.cleanUp();
  }

  halt(failure: FactflowError): void {
    if (this.failure) return;
    this.failure = failure;
    this.#onHalt?.(failure);
  }

  beginTurn(): void {
    this.#tasks = 0;
    this.#work = this.#meter.work;
  }

  isTurnOver(): boolean {
    return ++this.#tasks > TASKS_PER_TURN || this.#meter.work - this.#work > WORK_PER_TURN;
  }

  async pause(): Promise<void> {
    await nextTurn();
    this.beginTurn();
  }

  #count({ length }: Uint8Array): void {
    this.applied.records++;
    this.applied.bytes += length;
  }

  #stepAll(time: number): Promise<void> | void {
    try {
      while (this.#state.step(time)) {
        this.cleanUp();
        if (this.isTurnOver()) return this.pause().then(() => this.#stepAll(time));
      }
    } catch (error) {
      throw this.#haltOn(error);
    }
  }

  /** Halts after an unexpected error, if there is a log. Returns the error to throw to the caller. */
  #haltOn(error: unknown): unknown {
    if (!this.#onHalt) return error;
    this.isSound = false;
    const message = `a logged command could not be applied, so writes are refused until a restart: ${messageOf(error)}`;
    this.halt(new FactflowError('UNAVAILABLE', message));
    return this.failure;
  }
}
