import { type FactflowError, type Limits, overLimit } from '../../protocol/index.js';
import {
  type DataCommand,
  type SchemaRequest,
  sizeOf,
  type Transaction,
  type Write,
} from '../transactions/commands.js';

/** One call on a database, from when it is made until the sequencer has run it. */
export interface Task {
  /** The command to log and apply before `run`. A schema change is a function, to be checked when its turn comes. */
  readonly command?: DataCommand | (() => SchemaRequest | undefined);
  /** A transaction's size, which counts towards the limit `queuedBytes`. */
  readonly bytes?: number;
  /** A serial number, set if the task must see every commit that any server acknowledged before it was queued. */
  readonly ticket?: number;
  /** Whether the task is housekeeping, which no caller waits for. */
  readonly isInternal?: boolean;
  /** Receives the command's outcome, or the latest `tx` if there is no command. Later tasks wait until it finishes. */
  readonly run: (outcome: number) => Promise<void> | void;
  readonly fail: (error: FactflowError) => void;
  next?: Task;
}

/** The calls on one database, in the order in which they were made. The sequencer takes them from the front. */
export class TaskQueue {
  first: Task | undefined;
  lastTicket = 0;
  readonly #limits: Limits;
  readonly #isLogShared: boolean;
  #last: Task | undefined;
  #bytes = 0;
  /** The calls that have been queued since the sequencer last found the queue empty. */
  #calls = 0;
  #wake: (() => void) | undefined;

  constructor(limits: Limits, isLogShared: boolean) {
    this.#limits = limits;
    this.#isLogShared = isLogShared;
  }

  /**
   * Whether any call but the running one waits for this thread. Those that have just run count too, since their
   * answers have yet to be sent. With a shared log, other servers' commits may be waiting.
   */
  get hasOtherCalls(): boolean {
    return this.#calls > 1 || this.#isLogShared;
  }

  /** Logs and applies a command. Calls `answer` once any waiting writes that the command releases have committed. */
  write<T>(command: NonNullable<Task['command']>, answer: (outcome: number) => T): Promise<T> {
    return new Promise((resolve, fail) => {
      const transaction = typeof command === 'object' && 'batch' in command ? command : undefined;
      const bytes = transaction ? this.#admit(transaction) : 0;
      const ticket =
        typeof command === 'function' || transaction?.identity?.resent ? this.#ticket() : undefined;
      this.push({ command, bytes, ticket, run: (outcome) => resolve(answer(outcome)), fail });
    });
  }

  /** Runs an action after all earlier calls have taken effect, on any server, and before any later call does. If it returns a promise, later calls do not wait for that. */
  read<T>(action: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, fail) =>
      this.push({ ticket: this.#ticket(), run: () => resolve(action()), fail }),
    );
  }

  /** Like `read`, for an action that waits for the disk. Later calls wait until the action has finished. */
  readAsync<T>(action: () => Promise<T>): Promise<T> {
    return new Promise((resolve, fail) =>
      this.push({ ticket: this.#ticket(), run: () => action().then(resolve), fail }),
    );
  }

  /** Like `read`, but does not first catch up with other servers. It is meant for housekeeping. */
  betweenCommits<T>(action: () => T): Promise<T> {
    return new Promise((resolve, fail) =>
      this.push({ isInternal: true, run: () => resolve(action()), fail }),
    );
  }

  /** Runs an action before all the queued tasks, which wait until it has finished. */
  ahead<T>(action: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, fail) => this.unshift({ run: async () => resolve(await action()), fail }));
  }

  push(task: Task): void {
    if (this.#last) this.#last.next = task;
    else this.first = task;
    this.#last = task;
    if (!task.isInternal) this.#calls++;
    this.#add(task);
  }

  unshift(task: Task): void {
    task.next = this.first;
    this.first = task;
    this.#last ??= task;
    this.#add(task);
  }

  shift(): Task {
    const task = this.first!;
    this.first = task.next;
    if (!this.first) this.#last = undefined;
    this.#bytes -= task.bytes ?? 0;
    return task;
  }

  /** Resolves once a task has been queued. */
  nextTask(): Promise<void> {
    this.#calls = 0;
    return new Promise((resolve) => (this.#wake = resolve));
  }

  #add({ bytes = 0 }: Task): void {
    this.#bytes += bytes;
    this.#wake?.();
    this.#wake = undefined;
  }

  #ticket(): number | undefined {
    return this.#isLogShared ? ++this.lastTicket : undefined;
  }

  /**
   * Enforces `queuedBytes`. A resent transaction is exempt, because it must get the same answer as its original. The
   * flow-control window of its stream limits it instead.
   */
  #admit({ batch, identity }: Transaction | Write): number {
    const bytes = sizeOf(batch);
    if (this.#bytes > 0 && this.#bytes + bytes > this.#limits.queuedBytes && !identity?.resent)
      throw overLimit('the transactions that wait would pass', this.#limits, 'queuedBytes', 'byte');
    return bytes;
  }
}
