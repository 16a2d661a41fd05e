import {
  describe,
  exhausted,
  FactflowError,
  invalid,
  plural,
  type RefusedWrite,
  suggestion,
  writerClosed,
  type WriterRequest,
  type WriterState,
} from '../../protocol/index.js';
import { type Archive, compareText, type Memory, type Persistent, TimeQueue } from '../../values/index.js';
import type { WaitingWrite } from './waiting-writes.js';

// These limits affect the outcome of logged commands, so changing them would change how existing logs replay.
const MAX_OPEN = 10_000;
const MAX_RETIRED = 1000;
const MAX_REFUSED = 1000;

const REFUSAL_BYTES = 512;

/** A named source of event-time writes. It has promised to write nothing before its `frontier`. */
interface Writer {
  readonly name: string;
  status: 'open' | 'closed' | 'lapsed';
  frontier: number;
  lease: number | undefined;
  /** The log time of the writer's last call. The lease runs from then. */
  called: number;
  /** The sequence number of the writer's last write. */
  sequence: number;
  waiting: number;
  refusals: number;
  /** How many of the `refusals` the client has acknowledged. `refused` holds the latest of the others. */
  heard: number;
  refused: RefusedWrite[];
}

/** The writers of one database, and their frontiers. Each `now` is the wall-clock time in a log record. */
export class Writers implements Persistent {
  /** The names of the open writers that have a lease, ordered by when the lease ends. */
  readonly leases = new TimeQueue<string>();
  readonly #memory: Memory;
  readonly #byName = new Map<string, Writer>();
  /** The open writers, ordered by frontier. */
  readonly #open = new TimeQueue<Writer>();
  /** Closed writers with no waiting write, oldest first. They are kept so that their refusals can still be read. */
  readonly #retired = new Set<Writer>();
  /** The frontier when no writer is open: the highest that any writer reached, or just past the latest write. */
  #horizon: number | undefined;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  get size(): number {
    return this.#open.size;
  }

  /** The database's frontier: no write with an earlier time will be accepted. Undefined until a writer is opened. */
  get frontier(): number | undefined {
    return this.#open.size > 0 ? this.#open.earliest : this.#horizon;
  }

  /** The frontier that the database would have if every writer closed now. */
  get horizon(): number | undefined {
    return this.#horizon;
  }

  /** The lowest frontier of the open writers other than `name`, or `Infinity`. */
  frontierWithout(name: string): number {
    return this.#open.earliestExcept(this.#byName.get(name));
  }

  /** A writer's lease, or undefined if the writer is not open or has no lease. */
  leaseOf(name: string): { length: number; end: number } | undefined {
    const { status, lease, called = 0 } = this.#byName.get(name) ?? {};
    return status === 'open' && lease !== undefined ? { length: lease, end: called + lease } : undefined;
  }

  describe(name: string): WriterState {
    const { status, frontier, lease, waiting, refusals, heard, refused } = this.#find(name);
    const open = status === 'open';
    const holding = open && frontier === this.frontier;
    const copies = refused.map((write) => ({ ...write }));
    return { name, open, frontier, holding, lease, waiting, refusals, heard, refused: copies };
  }

  list(): WriterState[] {
    return [...this.#byName.values()]
      .filter(({ status, waiting, refused }) => status === 'open' || waiting + refused.length > 0)
      .map(({ name }) => this.describe(name))
      .sort((a, b) => compareText(a.name, b.name));
  }

  open({ name, from = this.frontier ?? 0, lease }: WriterRequest, now: number): void {
    const writer = this.#byName.get(name) ?? newWriter(name);
    if (writer.status !== 'open') {
      if (from < (this.frontier ?? from))
        throw behindFrontier(
          `the writer ${describe(name)} cannot start at ${from}, before the database's frontier of ${this.frontier}`,
        );
      if (this.size >= MAX_OPEN)
        throw exhausted(`the database is at its limit of ${plural(MAX_OPEN, 'open writer')}`);
      writer.status = 'open';
      this.#byName.set(name, writer);
      this.#retired.delete(writer);
      this.#setFrontier(writer, from);
      this.#prune();
    }
    writer.lease = lease;
    this.#renew(writer, now);
  }

  /** Checks a write against its writer's frontier, counts it as waiting, and returns its sequence number. */
  accept(name: string, time: number, now: number): number {
    const writer = this.#findOpen(name);
    if (time < writer.frontier)
      throw behindFrontier(
        `the time ${time} is before the frontier of the writer ${describe(name)}, which is ${writer.frontier}`,
      );
    this.#horizon = Math.max(this.#horizon!, time + 1);
    this.#renew(writer, now);
    writer.waiting++;
    return ++writer.sequence;
  }

  advance(name: string, time: number, heard: number, now: number): void {
    const writer = this.#findOpen(name);
    this.#renew(writer, now);
    this.#acknowledge(writer, heard);
    if (time > writer.frontier) this.#setFrontier(writer, time);
  }

  close(name: string, heard: number): void {
    const writer = this.#find(name);
    this.#acknowledge(writer, heard);
    if (writer.status === 'open') this.#markClosed(writer, 'closed');
  }

  /** Closes a writer whose lease has run out. Does nothing if a call has renewed the lease in the meantime. */
  lapse(name: string, now: number): void {
    if ((this.leaseOf(name)?.end ?? Infinity) <= now) this.#markClosed(this.#find(name), 'lapsed');
  }

  /** Records that a waiting write has committed, or was refused with `failure`. */
  settle({ writer: name, time, sequence }: WaitingWrite, failure?: FactflowError): void {
    const writer = this.#find(name);
    writer.waiting--;
    if (failure) {
      const { code, message, reason } = failure;
      writer.refusals++;
      writer.refused.push({ time, sequence, code, message, ...(reason && { reason }) });
      this.#memory.charge(REFUSAL_BYTES);
      this.#keepRefused(writer, MAX_REFUSED);
    }
    if (writer.status !== 'open') this.#retire(writer);
  }

  /** Forgets all writers, and sets the frontier. */
  reset(frontier: number | undefined): void {
    for (const writer of this.#byName.values()) this.#forget(writer);
    this.#horizon = frontier;
  }

  persist(archive: Archive): void {
    const active = [...this.#byName.values()].filter((writer) => !this.#retired.has(writer));
    const copy = (writer: Writer): Writer => ({ ...writer, refused: [...writer.refused] });
    const saved = archive.value('writers', [...active, ...this.#retired].map(copy));
    this.#horizon = archive.value('horizon', this.#horizon);
    if (!archive.loading) return;
    for (const writer of saved.map(copy)) {
      this.#byName.set(writer.name, writer);
      this.#memory.charge(REFUSAL_BYTES * writer.refused.length);
      if (writer.status !== 'open') this.#retire(writer);
      else {
        this.#open.set(writer, writer.frontier);
        this.#renew(writer, writer.called);
      }
    }
  }

  #find(name: string): Writer {
    const writer = this.#byName.get(name);
    if (writer) return writer;
    throw new FactflowError(
      'NOT_FOUND',
      `unknown writer ${describe(name)}${suggestion(name, this.#byName.keys())}`,
    );
  }

  #findOpen(name: string): Writer {
    const writer = this.#find(name);
    if (writer.status === 'open') return writer;
    throw writerClosed(
      name,
      writer.status === 'lapsed' ? `, since its lease of ${writer.lease} ms ran out` : '',
    );
  }

  #renew(writer: Writer, now: number): void {
    writer.called = now;
    this.leases.set(writer.name, now + (writer.lease ?? Infinity));
  }

  #setFrontier(writer: Writer, time: number): void {
    writer.frontier = time;
    this.#open.set(writer, time);
    this.#horizon = Math.max(this.#horizon ?? time, time);
  }

  #acknowledge(writer: Writer, heard: number): void {
    writer.heard = Math.max(writer.heard, Math.min(heard, writer.refusals));
    this.#keepRefused(writer, writer.refusals - writer.heard);
  }

  #keepRefused({ refused }: Writer, count: number): void {
    if (refused.length > count)
      this.#memory.charge(-REFUSAL_BYTES * refused.splice(0, refused.length - count).length);
  }

  #markClosed(writer: Writer, status: Writer['status']): void {
    writer.status = status;
    this.#open.delete(writer);
    this.leases.delete(writer.name);
    this.#retire(writer);
  }

  #retire(writer: Writer): void {
    if (writer.waiting === 0) this.#retired.add(writer);
  }

  /** Forgets the oldest retired writers, until at most `MAX_RETIRED` are left. */
  #prune(): void {
    for (const writer of this.#retired) {
      if (this.#retired.size <= MAX_RETIRED) return;
      this.#forget(writer);
    }
  }

  #forget(writer: Writer): void {
    this.#keepRefused(writer, 0);
    this.#byName.delete(writer.name);
    this.#open.delete(writer);
    this.leases.delete(writer.name);
    this.#retired.delete(writer);
  }
}

function newWriter(name: string): Writer {
  const counts = { called: 0, sequence: 0, waiting: 0, refusals: 0, heard: 0 };
  return { name, status: 'closed', frontier: 0, lease: undefined, ...counts, refused: [] };
}

function behindFrontier(message: string): FactflowError {
  return invalid(message, { reason: 'BEHIND_FRONTIER' });
}
