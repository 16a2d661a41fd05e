// Puts all calls on one database in order, and keeps the log ahead of the state.
//
// A command is applied only after it is durable. So nothing that a caller or a subscriber sees can be lost,
// and a failed write leaves nothing to undo. Transactions that wait together share one write.
//
// If the log is shared, other servers' commands are applied as they are met: ahead of this server's own, before a read,
// and when they are announced.
import { FactflowError, overLimit, toFactflowError } from '../../protocol/index.js';
import type { Log } from '../../storage/index.js';
import { admit, headroom } from './admission.js';
import { Applier } from './applier.js';
import {
  type Command,
  type DataCommand,
  encodeCommand,
  sizeOf,
  type Transaction,
  type Write,
} from '../transactions/commands.js';
import { Follower } from './follower.js';
import type { Proposal } from '../proposals.js';
import { Outdated, type State } from '../state.js';

const MAX_GROUP_RECORDS = 4096;
const MAX_GROUP_BYTES = 2 ** 24;

interface Task {
  /** What to log first. A change of schema cannot say so before the tasks ahead of it have run. */
  readonly command?: DataCommand | (() => Proposal);
  /** What a transaction counts for in the queue. */
  readonly bytes?: number;
  /** Set if it must see all that any server had acknowledged when it came. */
  readonly ticket?: number;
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
  /** Called after each group of tasks, when the state reflects the log so far, with its records and its time to evaluate. */
  onApplied: ((bytes: number, records: number, milliseconds: number) => void) | undefined;
  /** Called once, if a shared log can no longer be followed. Only a new start can go on. */
  onLoss: ((failure: FactflowError) => void) | undefined;
  readonly #state: State;
  readonly #log: Log | undefined;
  readonly #applier: Applier;
  /** Only for a shared log. */
  readonly #follower: Follower | undefined;
  #first: Task | undefined;
  #last: Task | undefined;
  #draining = false;
  #queuedBytes = 0;
  /** The records that have been applied since `onApplied` was called. */
  readonly #applied = { bytes: 0, records: 0 };
  /** Whether a task is waiting to read what others have appended. */
  #hasNews = false;
  #isDetached = false;

  constructor(state: State, log: Log | undefined) {
    this.#state = state;
    this.#log = log;
    this.#applier = new Applier(state, log && ((failure) => log.shared && this.onLoss?.(failure)));
    this.#follower = log?.shared ? new Follower(state, log, this.#applyOther) : undefined;
    log?.watch({
      news: () => this.#follow(log),
      loss: (failure) => void this.between(() => this.#applier.halt(toFactflowError(failure))),
    });
  }

  /** Whether the state is what a replay of the log would give. */
  get sound(): boolean {
    return this.#applier.sound;
  }

  /** Whether it still takes commands. */
  get isLive(): boolean {
    return this.#applier.failure === undefined;
  }

  /** Says that a caller has seen a commit, which later reads must then reflect. */
  expect(tx: number): void {
    this.#follower?.expect(tx);
  }

  /** From now on, only calls change the state. */
  detach(): void {
    this.pacemaker = undefined;
    this.#isDetached = true;
  }

  /** `answer` is given what `State.apply` returns, once all that the command frees has committed too. */
  write<T>(command: NonNullable<Task['command']>, answer: (outcome: number) => T): Promise<T> {
    return new Promise((resolve, fail) => {
      const transaction = typeof command === 'object' && 'batch' in command ? command : undefined;
      this.#enqueue({
        command,
        bytes: transaction ? this.#makeRoom(transaction) : 0,
        ticket:
          typeof command === 'function' || transaction?.identity?.resent
            ? this.#follower?.ticket()
            : undefined,
        run: (logged, time) => {
          const outcome = logged ? this.#applier.run(logged, time) : this.#state.tx;
          return typeof outcome === 'number' ? resolve(answer(outcome)) : outcome.then(answer).then(resolve);
        },
        fail,
      });
    });
  }

  /** Puts a command ahead of all that wait. Only a pacemaker that is being prompted may. */
  interpose(command: DataCommand, fail: Task['fail']): void {
    this.#putFirst({ command, run: async (_, time) => void (await this.#applier.run(command, time)), fail });
  }

  /** Runs an action after all earlier calls have taken effect, on any server, and before any later one does. */
  read<T>(action: () => T): Promise<T> {
    return new Promise((resolve, fail) =>
      this.#enqueue({ ticket: this.#follower?.ticket(), run: () => resolve(action()), fail }),
    );
  }

  /** As `read`, for an action that has to wait for the disk. Later calls wait with it. */
  readAsync<T>(action: () => Promise<T>): Promise<T> {
    return new Promise((resolve, fail) =>
      this.#enqueue({ ticket: this.#follower?.ticket(), run: () => action().then(resolve), fail }),
    );
  }

  /** As `read`, for housekeeping, which needs nothing of other servers. */
  between<T>(action: () => T): Promise<T> {
    return new Promise((resolve, fail) => this.#enqueue({ run: () => resolve(action()), fail }));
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

  #follow(log: Log): void {
    if (this.#hasNews || this.#isDetached || !this.isLive) return;
    this.#hasNews = true;
    const run = async (): Promise<void> => {
      this.#hasNews = false;
      if (this.isLive) await log.catchUp('announced', this.#applyOther);
    };
    this.#enqueue({ run, fail: (failure) => this.#applier.halt(failure) });
  }

  readonly #applyOther = (record: Uint8Array): Promise<void> | void => {
    this.#count(record);
    return this.#applier.replay(record);
  };

  #count({ length }: Uint8Array): void {
    this.#applied.bytes += length;
    this.#applied.records++;
  }

  #enqueue(task: Task): void {
    if (this.#first) this.#last!.next = task;
    else this.#first = task;
    this.#last = task;
    if (this.#draining) return;
    this.#draining = true;
    void Promise.resolve().then(() => this.#drain());
  }

  #putFirst(task: Task): void {
    if (!this.#first) this.#last = task;
    task.next = this.#first;
    this.#first = task;
  }

  async #drain(): Promise<void> {
    const [applier, applied] = [this.#applier, this.#applied];
    applier.beginTurn();
    /** The last task that a command may have been put ahead of. It is not held up twice. */
    let passed: Task | undefined;
    while (this.#first) {
      let began = Date.now();
      if (this.#isBehind(this.#first) && this.isLive)
        await this.#follower!.serve().catch((error: unknown) => applier.halt(toFactflowError(error)));
      const records: Uint8Array[] = [];
      const time = Date.now();
      if (this.#first !== passed && this.isLive) {
        passed = this.#first;
        this.pacemaker?.prompt(time);
      }
      let group = this.#takeGroup(records, time);
      try {
        if (records.length > 0) {
          const beforeAppend = Date.now();
          await this.#log!.append(records, this.#applyOther);
          began += Date.now() - beforeAppend;
        }
        for (const record of records) this.#count(record);
      } catch (error) {
        group = this.#withoutLogged(group, toFactflowError(error));
      }
      for (const { task, command } of group) {
        if (applier.isTurnOver()) await applier.pause();
        try {
          const running = task.run(command, time);
          if (running) await running;
        } catch (error) {
          if (error instanceof Outdated) this.#putFirst(task);
          else task.fail(toFactflowError(error));
        }
        this.#state.reclaim();
      }
      this.onApplied?.(applied.bytes, applied.records, Date.now() - began);
      applied.bytes = applied.records = 0;
      this.pacemaker?.rest();
    }
    this.#last = undefined;
    this.#draining = false;
  }

  #isBehind({ ticket }: Task): boolean {
    return ticket !== undefined && !this.#follower!.hasServed(ticket);
  }

  /** If a shared log may yet take the records, no later command may go ahead of them. Their senders will send all again. */
  #withoutLogged(group: readonly Prepared[], failure: FactflowError): Prepared[] {
    if (this.#log!.shared && failure.reason !== 'WRITE_FAILED') this.#applier.halt(failure);
    for (const { task, logged } of group) if (logged) task.fail(failure);
    this.#state.views.abandon();
    return group.filter(({ logged }) => !logged);
  }

  /** The next task, and the data commands right behind it if it is one and is logged. It adds their records. */
  #takeGroup(records: Uint8Array[], time: number): Prepared[] {
    const group: Prepared[] = [];
    let bytes = 0;
    let room = this.#log ? headroom(this.#state) : 0;
    let task: Task;
    do {
      task = this.#first!;
      this.#first = task.next;
      this.#queuedBytes -= task.bytes ?? 0;
      room -= task.bytes ?? 0;
      try {
        const prepared = this.#prepare(task, time);
        if (prepared.logged)
          bytes += records[records.push(encodeCommand(prepared.command!, time)) - 1].length;
        group.push(prepared);
      } catch (error) {
        task.fail(toFactflowError(error));
      }
    } while (
      bytes > 0 &&
      bytes < MAX_GROUP_BYTES &&
      group.length < MAX_GROUP_RECORDS &&
      typeof task.command === 'object' &&
      typeof this.#first?.command === 'object' &&
      (this.#first.bytes ?? 0) <= room &&
      !this.#isBehind(this.#first)
    );
    return group;
  }

  #prepare(task: Task, time: number): Prepared {
    const { command: given } = task;
    const { failure } = this.#applier;
    const log = this.#log;
    if (failure && (given || task.ticket)) throw failure;
    if (typeof given === 'function') {
      const change = given();
      return { task, command: change && { ...change, basis: this.#state.tx }, logged: !!change && !!log };
    }
    const isShared = log?.shared ?? false;
    const isNew = given !== undefined && (!('batch' in given) || admit(given, this.#state, time, isShared));
    // By its turn in a shared log, a repeated id may have been forgotten, which all servers must then agree on.
    return { task, command: given, logged: !!given && !!log && (isNew || isShared) };
  }
}
