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
  /** The command to log and apply first. A change of schema is a function, since it is checked when its turn comes. */
  readonly command?: DataCommand | (() => SchemaRequest | undefined);
  /** What a transaction counts towards `queuedBytes`. */
  readonly bytes?: number;
  /** Set if the task must see all that any server of a cluster had acknowledged when it came. Tickets count up. */
  readonly ticket?: number;
  /** Is given what applying the command returned, or else the latest `tx`. Later tasks wait for its promise. */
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
  #wake: (() => void) | undefined;

  constructor(limits: Limits, isLogShared: boolean) {
    this.#limits = limits;
    this.#isLogShared = isLogShared;
  }

  /** Logs and applies a command. `answer` is called once the writes that this frees in event time have committed too. */
  write<T>(command: NonNullable<Task['command']>, answer: (outcome: number) => T): Promise<T> {
    return new Promise((resolve, fail) => {
      const transaction = typeof command === 'object' && 'batch' in command ? command : undefined;
      const bytes = transaction ? this.#admit(transaction) : 0;
      const ticket =
        typeof command === 'function' || transaction?.identity?.resent ? this.#ticket() : undefined;
      this.push({ command, bytes, ticket, run: (outcome) => resolve(answer(outcome)), fail });
    });
  }

  /** Runs an action after all earlier calls have taken effect, on any server, and before any later call does. */
  read<T>(action: () => T): Promise<T> {
    return new Promise((resolve, fail) =>
      this.push({ ticket: this.#ticket(), run: () => resolve(action()), fail }),
    );
  }

  /** As `read`, for an action that waits for the disk. Later calls wait with it. */
  readAsync<T>(action: () => Promise<T>): Promise<T> {
    return new Promise((resolve, fail) =>
      this.push({ ticket: this.#ticket(), run: () => action().then(resolve), fail }),
    );
  }

  /** As `read`, for housekeeping, which need not catch up with other servers. */
  betweenCommits<T>(action: () => T): Promise<T> {
    return new Promise((resolve, fail) => this.push({ run: () => resolve(action()), fail }));
  }

  push(task: Task): void {
    if (this.#last) this.#last.next = task;
    else this.first = task;
    this.#last = task;
    this.#bytes += task.bytes ?? 0;
    this.#wake?.();
    this.#wake = undefined;
  }

  /** Puts a task ahead of all that wait. It may be called only while the sequencer is taking tasks. */
  unshift(task: Task): void {
    task.next = this.first;
    this.first = task;
    this.#last ??= task;
    this.#bytes += task.bytes ?? 0;
  }

  shift(): Task {
    const task = this.first!;
    this.first = task.next;
    if (!this.first) this.#last = undefined;
    this.#bytes -= task.bytes ?? 0;
    return task;
  }

  /** Resolves at the next `push`. */
  nextPush(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  #ticket(): number | undefined {
    return this.#isLogShared ? ++this.lastTicket : undefined;
  }

  /** A resent transaction is never refused, since it must get the same answer as its original. Its stream's window bounds it. */
  #admit({ batch, identity }: Transaction | Write): number {
    const bytes = sizeOf(batch);
    if (this.#bytes > 0 && this.#bytes + bytes > this.#limits.queuedBytes && !identity?.resent)
      throw overLimit('the transactions that wait would pass', this.#limits, 'queuedBytes', 'byte');
    return bytes;
  }
}
