// A log that several servers append to, with no lock: a server publishes, and then reads up to its own append.
import { randomBytes } from 'node:crypto';
import { FactflowError, within } from '../../protocol/index.js';
import type { Apply, Log, Reach, Watcher } from '../log.js';
import { type Append, Assembler, type Progress, toMessages } from './assembler.js';
import type { SharedDatabase, Stream } from './service.js';

/** How many messages are published or fetched concurrently. */
const WINDOW = 32;
/** How long `#confirm` trusts a check. Replacing the log's tail takes longer, or raises `Stream.disruptions`. */
const TRUST_MS = 2000;

interface Memo {
  readonly progress: Progress;
  /** The checksum of the last message read. If that message later differs, the log lost its tail and grew again. */
  readonly checksum: number | undefined;
}

/** Thrown when the log has lost a message that this server has already applied. */
export class LogTailLostError extends FactflowError {
  constructor({ name }: Stream, sequence: number) {
    super('DATA_LOSS', `${name} has lost message ${sequence}, which it had acknowledged`);
  }
}

/** Thrown when the log was trimmed past this server's position, so that the server needs a newer checkpoint. */
export class LogTrimmedError extends FactflowError {
  constructor({ name }: Stream) {
    super('UNAVAILABLE', `this server has fallen behind what ${name} keeps, and starts from a checkpoint`);
  }
}

export class SharedLog implements Log {
  readonly logId: string;
  readonly shared = true;
  trimmed = 0;
  readonly #stream: Stream;
  readonly #base: number;
  readonly #sender = randomBytes(9).toString('base64url');
  #counter = 0;
  #assembler = new Assembler();
  /** The sequence number and the checksum of the last message that was read. */
  #sequence = 0;
  #checksum: number | undefined;
  #announced = 0;
  /** When `#confirm` last found the last-read message in the stream, and the count of disruptions then. */
  #confirmed = { time: -Infinity, disruptions: 0 };

  private constructor({ logId, base, stream }: SharedDatabase) {
    this.logId = logId;
    this.#base = base;
    this.#stream = stream;
  }

  static async open(database: SharedDatabase): Promise<SharedLog> {
    const log = new SharedLog(database);
    const { first } = await database.stream.extent();
    log.trimmed = database.base + (first > 1 ? first : 0);
    return log;
  }

  get position(): number {
    return this.#base + this.#sequence;
  }

  get memo(): Memo {
    return { progress: this.#assembler.progress, checksum: this.#checksum };
  }

  async *replay(after: number, memo?: unknown): AsyncIterable<Uint8Array> {
    if (after < this.trimmed) throw new LogTrimmedError(this.#stream);
    const { progress, checksum } = (memo ?? {}) as Partial<Memo>;
    [this.#sequence, this.#checksum, this.#assembler] = [
      after - this.#base,
      checksum,
      new Assembler(progress),
    ];
    for await (const { records } of this.#appends((await this.#stream.extent()).last)) yield* records;
  }

  async append(records: readonly Uint8Array[], others: Apply): Promise<void> {
    const [sender, counter] = [this.#sender, ++this.#counter];
    // The loop repeats only if this server paused for so long that the append's first parts were dropped.
    for (;;) {
      await this.#confirm();
      const messages = toMessages({ sender, counter, records }, this.#stream.maxMessageBytes, Date.now());
      const published = new Map<number, Uint8Array>();
      for await (const [sequence, i] of inOrder(messages.length, (i) => this.#stream.publish(messages[i]))) {
        if (sequence <= this.#sequence) throw new LogTailLostError(this.#stream, sequence);
        published.set(sequence, messages[i]);
      }
      const last = [...published.keys()].reduce((a, b) => Math.max(a, b));
      for await (const append of this.#appends(last, published)) {
        if (append.sender === sender && append.counter === counter) return;
        for (const record of append.records) await others(record);
      }
    }
  }

  async catchUp(reach: Reach, others: Apply): Promise<void> {
    if (reach === 'certain') return this.append([], others);
    const last = reach === 'end' ? (await this.#stream.extent()).last : 0;
    for await (const { records } of this.#appends(Math.max(last, this.#announced)))
      for (const record of records) await others(record);
  }

  watch(watcher: Watcher): void {
    const announce = (sequence: number): void => {
      this.#announced = Math.max(this.#announced, sequence);
      if (sequence !== this.#sequence || this.#isDisrupted()) watcher.news();
    };
    this.#stream.watch(announce, (failure) => watcher.loss(failure));
  }

  /** Throws unless the message at `position` still has the checksum that `memo` recorded. */
  async verify(position: number, memo: unknown): Promise<void> {
    const [sequence, { checksum }] = [position - this.#base, memo as Memo];
    if (checksum !== undefined && checksumOf(await this.#fetch(sequence)) !== checksum)
      throw new LogTailLostError(this.#stream, sequence);
  }

  /** Keeps the message at `through` itself, so that a replay from there can verify its checksum. */
  async trim(through: number): Promise<void> {
    if (through <= this.trimmed) return;
    await this.#stream.purge(through - this.#base);
    this.trimmed = through;
  }

  /** Yields the appends up to message `last`. When one is yielded, `position` is at the message that completed it. */
  async *#appends(last: number, known?: ReadonlyMap<number, Uint8Array>): AsyncIterable<Append> {
    await this.#confirm();
    const first = this.#sequence + 1;
    const fetch = async (i: number): Promise<Uint8Array> => known?.get(first + i) ?? this.#fetch(first + i);
    for await (const [message] of inOrder(last - this.#sequence, fetch)) {
      if (this.#isDisrupted()) await this.#confirm();
      const append = this.#take(message);
      if (append) yield append;
    }
  }

  #isDisrupted(): boolean {
    return this.#confirmed.disruptions !== this.#stream.disruptions;
  }

  /** Checks that the last message read is still in the log. A lost tail can regrow, so the length is no proof. */
  async #confirm(): Promise<void> {
    const [time, { disruptions }] = [performance.now(), this.#stream];
    if (time - this.#confirmed.time < TRUST_MS && !this.#isDisrupted()) return;
    await this.verify(this.position, { checksum: this.#checksum });
    this.#confirmed = { time, disruptions };
  }

  #take(message: Uint8Array): Append | undefined {
    try {
      const append = this.#assembler.take(message);
      [this.#sequence, this.#checksum] = [this.#sequence + 1, checksumOf(message)];
      return append;
    } catch (error) {
      throw within(`message ${this.#sequence + 1} of ${this.#stream.name} cannot be read`, error);
    }
  }

  async #fetch(sequence: number): Promise<Uint8Array> {
    const message = await this.#stream.get(sequence);
    if (message) return message;
    const { first } = await this.#stream.extent();
    throw sequence < first ? new LogTrimmedError(this.#stream) : new LogTailLostError(this.#stream, sequence);
  }
}

/** Makes `count` calls, `WINDOW` at a time, and yields each result with its index, in order. */
async function* inOrder<T>(count: number, call: (i: number) => Promise<T>): AsyncIterable<[T, number]> {
  const pending: Promise<T>[] = [];
  for (let [started, i] = [0, 0]; i < count; i++) {
    for (; started < Math.min(count, i + WINDOW); started++) {
      // Avoids an unhandled rejection. The failure is still thrown if the loop gets as far as awaiting this call.
      pending[pending.push(call(started)) - 1].catch(() => undefined);
    }
    yield [await pending.shift()!, i];
  }
}

function checksumOf({ buffer, byteOffset, length }: Uint8Array): number {
  return length < 4 ? 0 : new DataView(buffer, byteOffset, 4).getUint32(0, true);
}
