// Decides the order of commits in event time.
//
// An event is a waiting write, or the expiry of all facts with one deadline. Events before the writers' frontier
// commit one at a time in time order, with expiry first on a tie. The order never depends on when a write arrived.
//
// Invariants:
// - The frontier reported to readers never passes an event that has yet to commit, and never moves back.
// - Between two commands, that frontier equals the writers' frontier.
// - The event times of commits never decrease, so the commits up to any time are a prefix of the history.
import type { WriterStatus } from '../../protocol/index.js';
import type { Archive, Memory, Persistent } from '../../values/index.js';
import type { Write, WriterCommand } from '../transactions/commands.js';
import type { Moment } from '../history/page.js';
import { TransactionIds } from '../transactions/transaction-ids.js';
import type { Lifetimes } from './lifetimes.js';
import { Clock } from './stamps.js';
import { WaitingWrites, type WaitingWrite } from './waiting-writes.js';
import { Writers } from './writers.js';

/** The cause of a commit at event time `at`. A `progress` event changes no facts, and only advances the frontier. */
export type Event =
  | { readonly kind: 'write'; readonly at: number; readonly write: WaitingWrite }
  | { readonly kind: 'expiry'; readonly at: number; readonly deadline: number }
  | { readonly kind: 'progress'; readonly at: number };

export class Timeline implements Persistent {
  /** The last commit's position in event time. Undefined until a writer has been opened. */
  moment: Moment | undefined;
  readonly writers: Writers;
  readonly waiting: WaitingWrites;
  readonly ids = new TransactionIds('write');
  readonly #lifetimes: Lifetimes;

  constructor(lifetimes: Lifetimes, memory: Memory) {
    this.#lifetimes = lifetimes;
    this.writers = new Writers(memory);
    this.waiting = new WaitingWrites(memory);
  }

  /** The frontier that was last reported to readers. */
  get frontier(): number | undefined {
    return this.moment?.frontier;
  }

  /** The frontier that could be reported now: every event before this time has committed. */
  get completeBefore(): number {
    const { frontier = -Infinity } = this.writers;
    const next = Math.min(frontier, this.waiting.due, this.#lifetimes.due(Clock.event));
    return Math.max(this.frontier ?? next, next);
  }

  /** Whether closing every writer would commit any write or expire any fact. */
  get hasEventsWaiting(): boolean {
    return this.waiting.size > 0 || this.#lifetimes.due(Clock.event) < (this.writers.horizon ?? -Infinity);
  }

  statusOf(name: string, tx: number): WriterStatus {
    return { tx, frontier: this.frontier!, writer: this.writers.describe(name) };
  }

  /** Queues a write until the frontier passes its time. Returns its sequence number. A repeated id skips `onQueued`. */
  accept(
    { writer, time, batch, identity }: Write,
    now: number,
    onQueued: (write: WaitingWrite) => void,
  ): number {
    const accept = (): number => {
      const write = { time, writer, sequence: this.writers.accept(writer, time, now), batch };
      this.waiting.add(write);
      onQueued(write);
      return write.sequence;
    };
    return identity ? this.ids.once(identity, batch, now, accept, writer) : accept();
  }

  apply(command: WriterCommand, now: number): void {
    switch (command.kind) {
      case 'openWriter':
        return this.writers.open(command, now);
      case 'advanceWriter':
        return this.writers.advance(command.name, command.time, command.heard, now);
      case 'closeWriter':
        return this.writers.close(command.name, command.heard);
      case 'lapseWriter':
        return this.writers.lapse(command.name, now);
    }
  }

  /** Takes the next event that the frontier has passed. For a write, the caller must then call `writers.settle`. */
  next(): Event | undefined {
    const { frontier: promised } = this.writers;
    if (promised === undefined) return undefined;
    const { at = -Infinity, frontier = -Infinity } = this.moment ?? {};
    const [deadline, time] = [this.#lifetimes.due(Clock.event), this.waiting.due];
    // Shortening a ttl can put a deadline behind the frontier. The past is final, so those facts expire now.
    if (deadline < frontier) return { kind: 'expiry', at: frontier, deadline: frontier - 1 };
    if (deadline < promised && deadline <= time) return { kind: 'expiry', at: deadline, deadline };
    if (time < promised) return { kind: 'write', at: time, write: this.waiting.take() };
    return frontier < promised ? { kind: 'progress', at } : undefined;
  }

  /** Advances `moment` for a commit whose facts have been stamped. A commit that is not an event is at the frontier. */
  recordCommit(at = this.frontier): void {
    if (at !== undefined) this.moment = { at, frontier: this.completeBefore };
  }

  /** Resets to an earlier commit for a restore, and discards all writers and waiting writes. */
  revert(moment: Moment | undefined): void {
    while (this.waiting.size > 0) this.waiting.take();
    this.writers.reset(moment?.frontier);
    this.ids.revert(0);
    this.moment = moment;
  }

  persist(archive: Archive): void {
    if (!archive.has('moment')) return;
    this.moment = archive.value('moment', this.moment);
    this.writers.persist(archive);
    this.waiting.persist(archive);
    this.ids.persist(archive.within('ids'));
  }
}
