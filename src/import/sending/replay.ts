// Sends rows that are in the order of time through a writer. One stretch is under way while the next is made.
//
// Invariants:
// - The writer advances only over writes that are durable, so after a failure the others can still be sent.
// - A write's id follows from its rows. A second import sends them all again, and the database takes each once. That is
//   also how rows behind the frontier are told apart: those that it has are answered, and others are refused.
// - After a failure the writer stays open, since closing it would let the frontier pass the rows that are missing.
import {
  type Database,
  FactflowError,
  plural,
  quote,
  toFactflowError,
  type Writer,
} from '../../protocol/index.js';
import type { ConvertedRows } from '../mapping/convert.js';
import { PendingWrites, type Tally } from './pending-writes.js';
import { atLine } from './load.js';
import { showTime } from '../mapping/time-column.js';
import { idOf, stretches, type Write } from './write-batches.js';

export type Timeline = Pick<Database, 'writer' | 'listWriters' | 'closeWriter'>;
/** Says at once what should not be lost if the import is stopped. */
export type Tell = (message: string) => void;

export interface Replayed extends Readonly<Tally> {
  readonly writer: string;
  /** The database's, once the writer was closed. */
  readonly frontier: number;
  /** The writers that rows wait for, if the token may ask. */
  readonly holders: readonly string[];
}

/** Undefined if there are no rows. */
export async function replay(
  groups: ConvertedRows,
  database: Timeline,
  name: string,
  tell: Tell,
): Promise<Replayed | undefined> {
  let run: Replay | undefined;
  let underWay: Promise<void> | undefined;
  try {
    for await (const stretch of stretches(groups)) {
      run ??= await Replay.open(database, name, stretch[0].time, tell);
      await underWay;
      // Its failure is met at the next await.
      (underWay = run.send(stretch)).catch(() => undefined);
    }
    await underWay;
    if (run) return await run.close();
  } catch (error) {
    await underWay?.catch(() => undefined);
    throw run ? await run.abandon(toFactflowError(error)) : error;
  }
  // One that was opened for this file would go on holding the frontier.
  await database.closeWriter(name).catch((error: unknown) => {
    if (toFactflowError(error).code !== 'NOT_FOUND') throw error;
  });
  return undefined;
}

class Replay {
  readonly #database: Timeline;
  readonly #writer: Writer;
  readonly #pending: PendingWrites;
  /** No write before this time can be new. */
  readonly #start: number;
  /** Whether the writer was opened here past the first row, and has had no new write. Closing it then loses nothing. */
  #isProbing: boolean;
  #hasWritten = false;

  private constructor(database: Timeline, writer: Writer, isProbing: boolean, tell: Tell) {
    this.#database = database;
    this.#writer = writer;
    this.#pending = new PendingWrites(tell);
    this.#start = writer.frontier;
    this.#isProbing = isProbing;
  }

  static async open(database: Timeline, name: string, from: number, tell: Tell): Promise<Replay> {
    const inTime = await database.writer(name, { from }).catch((error: unknown) => {
      if (toFactflowError(error).reason !== 'BEHIND_FRONTIER') throw error;
    });
    const writer = inTime ?? (await database.writer(name));
    tell(
      `writing as ${quote(name)}; if this is stopped, that writer holds the frontier until you import again or run: ${closing(name)}`,
    );
    return new Replay(database, writer, !inTime, tell);
  }

  /** Nothing new is written until all that lies behind the frontier has proved to be there. */
  async send(stretch: readonly Write[]): Promise<void> {
    const repeats = stretch.filter(({ time }) => time < this.#start);
    if (repeats.length > 0) await this.#send(repeats);
    if (repeats.length === stretch.length) return;
    this.#isProbing = false;
    this.#hasWritten = true;
    await this.#send(stretch.slice(repeats.length));
  }

  async close(): Promise<Replayed> {
    const report = await this.#writer.close();
    this.#pending.settle(report);
    this.#pending.end();
    const { tally } = this.#pending;
    const writers = tally.waiting > 0 ? await this.#database.listWriters().catch(() => []) : [];
    const holders = writers.filter(({ holding }) => holding).map(({ name }) => name);
    return { ...tally, writer: this.#writer.name, frontier: report.frontier, holders };
  }

  /** The failure, with what it leaves behind. */
  async abandon({ code, message, reason }: FactflowError): Promise<FactflowError> {
    const { name } = this.#writer;
    const isClosed =
      reason === 'WRITER_CLOSED' ||
      (this.#isProbing && (await this.close().catch(() => undefined)) !== undefined);
    if (!isClosed) this.#pending.end();
    const { committed, waiting } = this.#pending.tally;
    const outcome =
      reason === 'BEHIND_FRONTIER' && !this.#hasWritten
        ? 'Nothing new was imported. --since TIME leaves out the earlier rows, and without --time, rows commit at once.'
        : `At least ${plural(committed, 'row')} committed, and ${plural(waiting, 'more row')} reached the server. ` +
          'It is safe to import the same file again, which goes on from there.';
    const holding = `Unless it was closed, the writer ${quote(name)} holds the frontier until an import ends or you run: ${closing(name)}`;
    return new FactflowError(code, [message, outcome, ...(isClosed ? [] : [holding])].join('\n'), { reason });
  }

  async #send(writes: readonly Write[]): Promise<void> {
    const [[report], receipts] = await Promise.all([
      Promise.allSettled([this.#writer.advance(writes[0].time)]),
      Promise.allSettled(
        writes.map((write) => this.#writer.write(write.time, write.ops, { id: idOf(write) })),
      ),
    ]);
    let failure: FactflowError | undefined;
    for (const [i, receipt] of receipts.entries()) {
      const { time, places } = writes[i];
      const isRepeat = time < this.#start;
      if (receipt.status === 'rejected')
        failure ??= this.#explain(toFactflowError(receipt.reason), writes[i]);
      else this.#pending.accept({ time, places, sequence: receipt.value.sequence, isRepeat });
    }
    if (report.status === 'rejected') throw failure ?? atLine(toFactflowError(report.reason), []);
    this.#pending.settle(report.value);
    if (failure) throw failure;
  }

  #explain(error: FactflowError, { time, places }: Write): FactflowError {
    const { code, reason } = error;
    if (reason !== 'BEHIND_FRONTIER') return atLine(error, places);
    const whose = this.#isProbing
      ? "the database's frontier"
      : `the frontier of the writer ${quote(this.#writer.name)}`;
    const message = `line ${places[0].line}: the time ${showTime(time)} is before ${whose}, which is ${showTime(this.#writer.frontier)}`;
    return new FactflowError(code, message, { reason });
  }
}

function closing(name: string): string {
  return `factflow writers close ${/^\w[\w./-]*$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`}`;
}
