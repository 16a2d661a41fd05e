// Runs all calls on one database in order, and logs each command before applying it.
//
// A command is applied only after it is durable, so nothing that a caller or a subscriber sees can be lost, and a
// failed write leaves nothing to undo. Transactions that are queued together share one write to the log.
//
// If the log is shared, other servers' commands are applied at three points: when an append finds them ahead of this
// server's records, before a read, and when the log announces them.
import { toFactflowError } from '../../protocol/index.js';
import type { Log } from '../../storage/index.js';
import type { LatestCommit } from '../query/commit-point.js';
import { SchemaConflict } from '../schema.js';
import { type Command, encodeCommand } from '../transactions/commands.js';
import type { Admission } from './admission.js';
import type { Applier } from './applier.js';
import type { Follower } from './follower.js';
import type { Task, TaskQueue } from './task-queue.js';
import type { Timekeeper } from './timekeeper.js';

const MAX_GROUP_RECORDS = 4096;
const MAX_GROUP_BYTES = 2 ** 24;

export interface SequencerParts {
  readonly queue: TaskQueue;
  readonly head: LatestCommit;
  readonly admission: Admission;
  readonly applier: Applier;
  readonly timekeeper: Timekeeper;
  /** A database in memory has no log and no checkpointer, and only a shared log has a follower. */
  readonly log: Log | undefined;
  readonly follower: Follower | undefined;
  readonly checkpointer: { afterGroup(milliseconds: number): void } | undefined;
}

/** A task whose command has been checked. It has no record if there is no log, or nothing to log. */
interface Prepared {
  readonly task: Task;
  readonly command?: Command;
  readonly record?: Uint8Array;
}

export class Sequencer {
  readonly #parts: SequencerParts;

  constructor(parts: SequencerParts) {
    this.#parts = parts;
  }

  /** Runs the queued tasks, forever, in groups. A group is one task, or several transactions that share a write. */
  async run(): Promise<never> {
    const { queue, head, applier, timekeeper, log, follower, checkpointer } = this.#parts;
    /** The task at the front at the last check for expired facts. At most one expiry may go ahead of each task. */
    let overtaken: Task | undefined;
    for (;;) {
      if (!queue.first) {
        overtaken = undefined;
        await queue.nextTask();
        applier.beginTurn();
      }
      let began = Date.now();
      if (follower?.isBehind(queue.first!) && !applier.failure) await follower.catchUp();
      const time = follower ? Date.now() : began;
      if (queue.first !== overtaken && !applier.failure) {
        overtaken = queue.first;
        timekeeper.expireIfDue(time);
      }
      let group = this.#takeGroup(time);
      if (log && group.some(({ record }) => record)) {
        const beforeAppend = Date.now();
        group = await this.#append(log, group);
        began += Date.now() - beforeAppend;
      }
      for (const { task, command, record } of group) {
        if (applier.isTurnOver()) await applier.pause();
        try {
          const outcome = command ? applier.apply(command, time, record) : head.tx;
          const running = task.run(typeof outcome === 'number' ? outcome : await outcome);
          if (running) await running;
        } catch (error) {
          if (error instanceof SchemaConflict) queue.unshift(task);
          else task.fail(toFactflowError(error));
        }
        applier.cleanUp();
      }
      checkpointer?.afterGroup(Date.now() - began);
      timekeeper.setTimer();
    }
  }

  /** Takes the next task and, if that logs a transaction, the transactions right behind it. */
  #takeGroup(time: number): Prepared[] {
    const { queue, admission, log, follower } = this.#parts;
    const group: Prepared[] = [];
    let bytes = 0;
    let room = log ? admission.headroom() : 0;
    let task: Task;
    do {
      task = queue.shift();
      room -= task.bytes ?? 0;
      try {
        const prepared = this.#prepare(task, time);
        bytes += prepared.record?.length ?? 0;
        group.push(prepared);
      } catch (error) {
        task.fail(toFactflowError(error));
      }
    } while (
      bytes > 0 &&
      bytes < MAX_GROUP_BYTES &&
      group.length < MAX_GROUP_RECORDS &&
      typeof task.command === 'object' &&
      typeof queue.first?.command === 'object' &&
      (queue.first.bytes ?? 0) <= room &&
      !follower?.isBehind(queue.first)
    );
    return group;
  }

  #prepare(task: Task, time: number): Prepared {
    const { head, admission, applier, log } = this.#parts;
    const { command: given } = task;
    if (applier.failure && (given || task.ticket)) throw applier.failure;
    if (!given) return { task };
    if (typeof given === 'function') {
      const request = given();
      const command = request && { ...request, basis: head.tx };
      return { task, command, record: command && log && encodeCommand(command, time) };
    }
    const isNew = !('batch' in given) || admission.admit(given, time);
    // A shared log also gets a repeated id, since the id may have been forgotten by its turn, and all servers must agree.
    return {
      task,
      command: given,
      record: log && (isNew || log.shared) ? encodeCommand(given, time) : undefined,
    };
  }

  /** Logs a group's records, and returns the tasks to run: all, or after a failed append those without a record. */
  async #append(log: Log, group: Prepared[]): Promise<Prepared[]> {
    const { applier } = this.#parts;
    const records = group.flatMap(({ record }) => (record ? [record] : []));
    try {
      await log.append(records, applier.replay);
      return group;
    } catch (error) {
      const failure = toFactflowError(error);
      // The failed append may still reach a shared log. Halt, so that no later command is logged before it. The clients
      // will resend all their unanswered commands.
      if (log.shared && failure.reason !== 'WRITE_FAILED') applier.halt(failure);
      for (const { task, record } of group) if (record) task.fail(failure);
      applier.discardPreparedView();
      return group.filter(({ record }) => !record);
    }
  }
}
