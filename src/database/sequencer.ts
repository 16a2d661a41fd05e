// Puts all calls on one database in order, and keeps the log ahead of the state.
//
// A command is applied only after it is synced. So nothing that a caller or a subscriber sees can be lost,
// and a failed write leaves nothing to undo. Transactions that wait together share one synced write.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { FactflowError, messageOf, overLimit, toFactflowError } from '../protocol/index.js';
import type { Log } from '../storage/index.js';
import { admit } from './admission.js';
import {
  type Command,
  type DataCommand,
  encodeCommand,
  sizeOf,
  type Transaction,
  type Write,
} from './commands.js';
import type { Proposal } from './proposals.js';
import type { State } from './state.js';

const MAX_GROUP_RECORDS = 4096;
const MAX_GROUP_BYTES = 2 ** 24;
/** After this many tasks, or this much work, the event loop gets a turn, so that readers can keep up. */
const TASKS_PER_TURN = 256;
const WORK_PER_TURN = 100_000;

interface Task {
  /** What to log first. A change of schema cannot say so before the tasks ahead of it have run. */
  readonly command?: DataCommand | (() => Proposal);
  /** What a transaction counts for in the queue. */
  readonly bytes?: number;
  readonly run: (command: Command | undefined, time: number) => Promise<void> | void;
  readonly fail: (error: FactflowError) => void;
  next?: Task;
}

interface Prepared {
  readonly task: Task;
  readonly command?: Command;
  readonly logged: boolean;
}

/** What keeps the clock's own commands coming. */
export interface Pacemaker {
  /** Called before tasks are taken. It may `interpose` one. */
  prompt(time: number): void;
  /** Called after they have run. */
  rest(): void;
}

export class Sequencer {
  pacemaker: Pacemaker | undefined;
  /** Called with the size of some records once they are logged and applied, when the state reflects the whole log. */
  onLogged: ((bytes: number, records: number) => void) | undefined;
  readonly #state: State;
  readonly #log: Log | undefined;
  #first: Task | undefined;
  #last: Task | undefined;
  #draining = false;
  #queuedBytes = 0;
  /** The tasks that have run since the event loop's last turn, and the state's work at that turn. */
  #turn = { tasks: 0, work: 0 };
  /** Set if memory may no longer agree with the log. */
  #broken: FactflowError | undefined;

  constructor(state: State, log: Log | undefined) {
    this.#state = state;
    this.#log = log;
  }

  /** Whether the state is what a replay of the log would give. */
  get sound(): boolean {
    return this.#broken === undefined;
  }

  /** `answer` is given what `State.apply` returns, once all that the command frees has committed too. */
  write<T>(command: NonNullable<Task['command']>, answer: (outcome: number) => T): Promise<T> {
    return new Promise((resolve, fail) => {
      const bytes = typeof command === 'object' && 'batch' in command ? this.#makeRoom(command) : 0;
      const run: Task['run'] = (logged, time) =>
        this.#run(logged, time, (outcome) => resolve(answer(outcome)));
      this.#enqueue({ command, bytes, run, fail });
    });
  }

  /** Puts a command ahead of all that wait. Only a pacemaker that is being prompted may. */
  interpose(command: DataCommand, fail: Task['fail']): void {
    this.#first = { command, run: (_, time) => this.#run(command, time), fail, next: this.#first };
  }

  /** Runs an action after all earlier calls have taken effect, and before any later one does. */
  read<T>(action: () => T): Promise<T> {
    return new Promise((resolve, fail) => this.#enqueue({ run: () => resolve(action()), fail }));
  }

  /** As `read`, for an action that has to wait for the disk. Later calls wait with it. */
  readSlowly<T>(action: () => Promise<T>): Promise<T> {
    return new Promise((resolve, fail) => this.#enqueue({ run: () => action().then(resolve), fail }));
  }

  /** A copy must get the answer of its original, which may be in the queue. Its sender's own window bounds it. */
  #makeRoom({ batch, identity }: Transaction | Write): number {
    const { limits } = this.#state;
    const bytes = sizeOf(batch);
    if (this.#queuedBytes > 0 && this.#queuedBytes + bytes > limits.queuedBytes && !identity?.resent)
      throw overLimit('the transactions that wait would pass', limits, 'queuedBytes', 'byte');
    this.#queuedBytes += bytes;
    return bytes;
  }

  #enqueue(task: Task): void {
    if (this.#first) this.#last!.next = task;
    else this.#first = task;
    this.#last = task;
    if (this.#draining) return;
    this.#draining = true;
    void Promise.resolve().then(() => this.#drain());
  }

  async #drain(): Promise<void> {
    this.#turn = { tasks: 0, work: this.#state.work };
    /** The last task that a command may have been put ahead of. It is not held up twice. */
    let passed: Task | undefined;
    while (this.#first) {
      const records: Uint8Array[] = [];
      const time = Date.now();
      if (this.#first !== passed) {
        passed = this.#first;
        this.pacemaker?.prompt(time);
      }
      let group = this.#takeGroup(records, time);
      try {
        if (records.length > 0) await this.#log!.append(records);
      } catch (error) {
        for (const { task, logged } of group) if (logged) task.fail(toFactflowError(error));
        this.#state.views.abandon();
        group = group.filter(({ logged }) => !logged);
        records.length = 0;
      }
      for (const { task, command } of group) {
        if (this.#isTurnOver()) await this.#pause();
        try {
          const running = task.run(command, time);
          if (running) await running;
        } catch (error) {
          task.fail(toFactflowError(error));
        }
        this.#state.reclaim();
      }
      if (records.length > 0)
        this.onLogged?.(
          records.reduce((bytes, { length }) => bytes + length, 0),
          records.length,
        );
      this.pacemaker?.rest();
    }
    this.#last = undefined;
    this.#draining = false;
  }

  #isTurnOver(): boolean {
    return ++this.#turn.tasks > TASKS_PER_TURN || this.#state.work - this.#turn.work > WORK_PER_TURN;
  }

  async #pause(): Promise<void> {
    await nextTurn();
    this.#turn = { tasks: 0, work: this.#state.work };
  }

  /** The next task, and the data commands right behind it if it is logged. It adds their records. */
  #takeGroup(records: Uint8Array[], time: number): Prepared[] {
    const group: Prepared[] = [];
    let bytes = 0;
    do {
      const task = this.#first!;
      this.#first = task.next;
      this.#queuedBytes -= task.bytes ?? 0;
      try {
        if (task.command && this.#broken) throw this.#broken;
        const command = typeof task.command === 'function' ? task.command() : task.command;
        const changes =
          command && 'batch' in command ? admit(command, this.#state, time) : command !== undefined;
        const logged = changes && this.#log !== undefined;
        if (logged) bytes += records[records.push(encodeCommand(command!, time)) - 1].length;
        group.push({ task, command, logged });
      } catch (error) {
        task.fail(toFactflowError(error));
      }
    } while (
      bytes > 0 &&
      bytes < MAX_GROUP_BYTES &&
      group.length < MAX_GROUP_RECORDS &&
      typeof this.#first?.command === 'object'
    );
    return group;
  }

  #run(command: Command | undefined, time: number, done?: (outcome: number) => void): Promise<void> | void {
    const state = this.#state;
    if (!command) return done?.(state.tx);
    const outcome = this.#guard(() => state.apply(command, time));
    const proceed = (): Promise<void> | void => {
      while (this.#guard(() => state.step(time))) {
        state.reclaim();
        if (this.#isTurnOver()) return this.#pause().then(proceed);
      }
      done?.(outcome);
    };
    return proceed();
  }

  #guard<T>(change: () => T): T {
    if (this.#broken) throw this.#broken;
    try {
      return change();
    } catch (error) {
      if (error instanceof FactflowError || !this.#log) throw error;
      const message = `a logged command could not be applied, so writes are refused until a restart: ${messageOf(error)}`;
      throw (this.#broken = new FactflowError('UNAVAILABLE', message));
    }
  }
}
