// Sends time-ordered rows through a writer. The next batch of writes is built while one batch is in flight.
//
// Invariants:
// - The writer advances only past writes that are durable, so after a failure the remaining writes can still be sent.
// - A write's id is derived from its rows. A second import resends every write, and the database applies each id once.
//   For a write behind the frontier, the database acknowledges a known id (a repeat) and refuses an unknown one.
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
import { idOf, writeBatches, type Write } from './write-batches.js';

export type WriterApi = Pick<Database, 'writer' | 'listWriters' | 'closeWriter'>;
/** Prints a message immediately, so that the user sees it even if the import is interrupted. */
export type Notify = (message: string) => void;

export interface Replayed extends Readonly<Tally> {
  readonly writer: string;
  /** The database's frontier after the writer was closed. */
  readonly frontier: number;
  /** The writers that hold back the frontier for the waiting rows. It is empty if the token may not list writers. */
  readonly holders: readonly string[];
}

/** Returns undefined if there are no rows. */
export async function replay(
  groups: ConvertedRows,
  database: WriterApi,
  name: string,
  notify: Notify,
): Promise<Replayed | undefined> {
  let run: Replay | undefined;
  let inFlight: Promise<void> | undefined;
  try {
    for await (const batch of writeBatches(groups)) {
      run ??= await Replay.open(database, name, batch[0].time, notify);
      await inFlight;
      // The empty handler prevents an unhandled rejection. The next `await inFlight` throws the error.
      (inFlight = run.send(batch)).catch(() => undefined);
    }
    await inFlight;
    if (run) return await run.close();
  } catch (error) {
    await inFlight?.catch(() => undefined);
    throw run ? await run.abandon(toFactflowError(error)) : error;
  }
  // There were no rows. A writer that was opened earlier for this file is closed, or it would hold back the frontier.
  await database.closeWriter(name).catch((error: unknown) => {
    if (toFactflowError(error).code !== 'NOT_FOUND') throw error;
  });
  return undefined;
}

class Replay {
  readonly #database: WriterApi;
  readonly #writer: Writer;
  readonly #pending: PendingWrites;
  /** The writer's frontier when this import began. A write with an earlier time is accepted only as a repeat. */
  readonly #start: number;
  /** Whether the writer was opened after the first row's time and has sent only repeats. If so, it is safe to close. */
  #isProbing: boolean;
  #hasWritten = false;

  private constructor(database: WriterApi, writer: Writer, isProbing: boolean, notify: Notify) {
    this.#database = database;
    this.#writer = writer;
    this.#pending = new PendingWrites(notify);
    this.#start = writer.frontier;
    this.#isProbing = isProbing;
  }

  static async open(database: WriterApi, name: string, from: number, notify: Notify): Promise<Replay> {
    const inTime = await database.writer(name, { from }).catch((error: unknown) => {
      if (toFactflowError(error).reason !== 'BEHIND_FRONTIER') throw error;
    });
    const writer = inTime ?? (await database.writer(name));
    notify(
      `writing as ${quote(name)}; if this is stopped, that writer holds the frontier until you import again or run: ${closeCommand(name)}`,
    );
    return new Replay(database, writer, !inTime, notify);
  }

  /** Sends the writes behind the frontier first, and sends new writes only if the database already had all of those. */
  async send(batch: readonly Write[]): Promise<void> {
    const repeats = batch.filter(({ time }) => time < this.#start);
    if (repeats.length > 0) await this.#send(repeats);
    if (repeats.length === batch.length) return;
    this.#isProbing = false;
    this.#hasWritten = true;
    await this.#send(batch.slice(repeats.length));
  }

  async close(): Promise<Replayed> {
    const report = await this.#writer.close();
    this.#pending.applyReport(report);
    this.#pending.end();
    const { tally } = this.#pending;
    const writers = tally.waiting > 0 ? await this.#database.listWriters().catch(() => []) : [];
    const holders = writers.filter(({ holding }) => holding).map(({ name }) => name);
    return { ...tally, writer: this.#writer.name, frontier: report.frontier, holders };
  }

  /** Extends an error with how many rows were imported, and whether the writer still holds back the frontier. */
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
    const holding = `Unless it was closed, the writer ${quote(name)} holds the frontier until an import ends or you run: ${closeCommand(name)}`;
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
      const { time, spans } = writes[i];
      const isRepeat = time < this.#start;
      if (receipt.status === 'rejected')
        failure ??= this.#explain(toFactflowError(receipt.reason), writes[i]);
      else this.#pending.accept({ time, spans, sequence: receipt.value.sequence, isRepeat });
    }
    if (report.status === 'rejected') throw failure ?? atLine(toFactflowError(report.reason), []);
    this.#pending.applyReport(report.value);
    if (failure) throw failure;
  }

  #explain(error: FactflowError, { time, spans }: Write): FactflowError {
    const { code, reason } = error;
    if (reason !== 'BEHIND_FRONTIER') return atLine(error, spans);
    const whose = this.#isProbing
      ? "the database's frontier"
      : `the frontier of the writer ${quote(this.#writer.name)}`;
    const message = `line ${spans[0].line}: the time ${showTime(time)} is before ${whose}, which is ${showTime(this.#writer.frontier)}`;
    return new FactflowError(code, message, { reason });
  }
}

function closeCommand(name: string): string {
  return `factflow writers close ${/^\w[\w./-]*$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`}`;
}
