// The `Writer` object that callers hold. The embedded database and the remote client both use it.
import { FactflowError } from './errors.js';
import { toTime } from './requests.js';
import type { Receipt, Writer, WriterDescription, WriterReport } from './time.js';
import { describe } from './values.js';

/**
 * `refusals` counts all of the writer's refused writes, and `heard` those that it has acknowledged. `refused` lists the
 * latest of the unacknowledged ones.
 */
export interface WriterState extends WriterDescription {
  refusals: number;
  heard: number;
}

/** The state of a writer after a call, with the database's last commit and frontier. */
export interface WriterStatus {
  readonly tx: number;
  readonly frontier: number;
  readonly writer: WriterState;
}

/** How a `WriterHandle` reaches its database: directly, or over gRPC. */
export interface WriterLink {
  write(time: number, ops: unknown, options: unknown): Promise<Receipt>;
  advance(time: number, heard: number): Promise<WriterStatus>;
  close(heard: number): Promise<WriterStatus>;
}

/** The database reports a refusal until a later call acknowledges it, so a lost response loses no refusal. */
export class WriterHandle implements Writer {
  readonly name: string;
  readonly #link: WriterLink;
  #frontier: number;
  #heard: number;
  #closed = false;

  constructor({ writer }: WriterStatus, link: WriterLink) {
    this.name = writer.name;
    this.#link = link;
    this.#frontier = writer.frontier;
    this.#heard = writer.heard;
  }

  get frontier(): number {
    return this.#frontier;
  }

  async write(time: unknown, ops: unknown, options?: unknown): Promise<Receipt> {
    return this.#link.write(this.#checked(time), ops, options);
  }

  async advance(time: unknown): Promise<WriterReport> {
    return this.#report(await this.#link.advance(this.#checked(time), this.#heard));
  }

  async close(): Promise<WriterReport> {
    this.#closed = true;
    const report = this.#report(await this.#link.close(this.#heard));
    // The second close acknowledges the refusals. If it fails, the next writer of this name gets them again.
    if (report.refused.length > 0) await this.#link.close(this.#heard).catch(() => undefined);
    return report;
  }

  #checked(time: unknown): number {
    if (this.#closed) throw writerClosed(this.name);
    return toTime(time, 'time');
  }

  #report({ tx, frontier, writer }: WriterStatus): WriterReport {
    const unreported = Math.max(0, writer.refusals - this.#heard);
    const refused = writer.refused.slice(Math.max(0, writer.refused.length - unreported));
    this.#heard += unreported;
    this.#frontier = writer.frontier;
    return { tx, frontier, refused, omitted: unreported - refused.length };
  }
}

export function writerClosed(name: string, because = ''): FactflowError {
  const message = `the writer ${describe(name)} is closed${because}: open it again`;
  return new FactflowError('FAILED_PRECONDITION', message, { reason: 'WRITER_CLOSED' });
}

export function toWriterDescription(state: WriterState): WriterDescription {
  const { name, open, frontier, holding, lease, waiting, refused } = state;
  return { name, open, frontier, holding, ...(lease !== undefined && { lease }), waiting, refused };
}
