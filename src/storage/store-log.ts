// A log in a key-value store. `docs/storage.md` gives the keys and the bytes.
//
// LevelDB may silently drop damaged records. A loss in the middle shows as a gap in the sequence numbers. A loss at the
// end is detected by the end mark, which is written after each sync and so is never ahead of the log.
//
// A write that fails may still reach the disk. So before the failure is reported, the end mark is sealed, which makes a
// replay ignore every later record. The next append deletes those records, and only then unseals the mark.
import { randomBytes } from 'node:crypto';
import { FactflowError, messageOf } from '../protocol/index.js';
import { verified, withChecksum } from '../codec/checksum.js';
import type { Log } from './log.js';
import { damaged, digitsOf, type EndMark, type Entry, type Store, type Write } from './store.js';

const FORMAT = 1;

const [FORMAT_KEY, HEAD_KEY, PREFIX] = ['format', 'head', 'log/'];
const SEQUENCE_BYTES = 6;
const DELETIONS_PER_WRITE = 4096;

interface Head {
  /** The log's id. The field's name is part of the stored format. */
  readonly history: string;
  readonly trimmed: number;
}

export class StoreLog implements Log {
  readonly logId: string;
  readonly shared = false;
  readonly memo = undefined;
  position = 0;
  trimmed: number;
  readonly #store: Store;
  readonly #end: EndMark;
  /** If set, a failed write may have left records from `position + 1` to this number, which must be ignored. */
  #refused: number | undefined;

  private constructor(store: Store, end: EndMark, { history, trimmed }: Head) {
    this.logId = history;
    this.trimmed = trimmed;
    this.#store = store;
    this.#end = end;
  }

  /** Opens an existing log. Returns undefined if nothing was ever written to the store. */
  static async open(store: Store, end: EndMark): Promise<StoreLog | undefined> {
    const format = await store.get(FORMAT_KEY);
    if (format === undefined) return void (await checkUnused(store, end));
    checkFormat(store, Buffer.from(format).toString());
    const stored = await store.get(HEAD_KEY);
    const head = stored && verified(stored);
    if (!head) throw damaged(store, `the log's head ${stored ? 'fails its checksum' : 'is missing'}`);
    return new StoreLog(store, end, JSON.parse(head.toString()) as Head);
  }

  /** Creates a log with a new id. Its first record will have the position `trimmed + 1`. */
  static async create(store: Store, end: EndMark, trimmed = 0): Promise<StoreLog> {
    const head = { history: randomBytes(8).toString('hex'), trimmed };
    await end.write({ sequence: 0, sealed: false });
    await store.write([[FORMAT_KEY, Buffer.from(String(FORMAT))], headEntry(head)]);
    return new StoreLog(store, end, head);
  }

  async *replay(after: number): AsyncIterable<Uint8Array> {
    if (after < this.trimmed)
      throw damaged(
        this.#store,
        `the records up to ${this.trimmed} were trimmed, and no checkpoint holds them`,
      );
    const end = this.#end.read();
    this.position = after;
    if (end?.sealed) this.#refused = end.sequence;
    for await (const entry of this.#store.entries(PREFIX, keyOf(after + 1))) {
      if (end?.sealed && this.position >= end.sequence) this.#refused!++;
      else yield this.#unframe(entry, ++this.position);
    }
    if (end && this.position < end.sequence) {
      const lost = `the log ends at record ${this.position}, but ${end.sequence} were acknowledged`;
      throw damaged(this.#store, lost);
    }
  }

  async append(records: readonly Uint8Array[]): Promise<void> {
    // After a failed write the store may have lost its lock, so another server may have written to it.
    if (this.#refused !== undefined && (this.#end.read()?.sequence ?? 0) > this.position)
      throw new FactflowError('FAILED_PRECONDITION', `another server has written to ${this.#store.name}`);
    try {
      if (this.#refused !== undefined) await this.#unseal(this.#refused);
      this.#refused = this.position + records.length;
      await this.#store.write(records.map((record, i) => frame(record, this.position + 1 + i)));
    } catch (error) {
      throw await this.#refuse(`the log cannot be written (${messageOf(error)})`);
    }
    this.#refused = undefined;
    this.position += records.length;
    this.#end.note({ sequence: this.position, sealed: false });
  }

  /** Does nothing, since no other server appends to this log. */
  async catchUp(): Promise<void> {}

  watch(): void {}

  async trim(through: number): Promise<void> {
    // Each write updates the head together with its deletions, so that a crash leaves no trimmed record behind.
    while (this.trimmed < through) {
      const trimmed = Math.min(through, this.trimmed + DELETIONS_PER_WRITE);
      await this.#store.write([
        headEntry({ history: this.logId, trimmed }),
        ...deletions(this.trimmed, trimmed),
      ]);
      this.trimmed = trimmed;
      if (trimmed === through) await this.#store.compact(keyOf(0), keyOf(through));
    }
  }

  async #refuse(cause: string): Promise<FactflowError> {
    try {
      await this.#seal().catch(() => this.#store.write(deletions(this.position, this.#refused!)));
      return new FactflowError('UNAVAILABLE', `${cause}, and nothing has changed`, {
        reason: 'WRITE_FAILED',
      });
    } catch {
      return new FactflowError('UNAVAILABLE', `${cause}, and the change may still appear after a restart`);
    }
  }

  #seal(): Promise<void> {
    return this.#end.write({ sequence: this.position, sealed: true });
  }

  async #unseal(refused: number): Promise<void> {
    await this.#store.write(deletions(this.position, refused));
    await this.#end.write({ sequence: this.position, sealed: false });
  }

  #unframe([key, value]: Entry, sequence: number): Uint8Array {
    if (key !== keyOf(sequence)) throw damaged(this.#store, `log record ${sequence} is missing`);
    const bytes = verified(value);
    if (!bytes || bytes.length < SEQUENCE_BYTES || bytes.readUIntLE(0, SEQUENCE_BYTES) !== sequence)
      throw damaged(this.#store, `log record ${sequence} fails its checksum`);
    return bytes.subarray(SEQUENCE_BYTES);
  }
}

async function checkUnused(store: Store, end: EndMark): Promise<void> {
  for await (const key of store.keys('')) {
    if (key === HEAD_KEY || key.startsWith(PREFIX)) throw damaged(store, 'its format version is missing');
    throw new FactflowError('FAILED_PRECONDITION', `the store in ${store.name} was not written by factflow`);
  }
  const acknowledged = end.read()?.sequence;
  if (acknowledged) throw damaged(store, `the log is empty, but ${acknowledged} records were acknowledged`);
}

function checkFormat(store: Store, version: string): void {
  if (!/^\d{1,6}$/.test(version)) throw damaged(store, 'its format version is unreadable');
  if (Number(version) === FORMAT) return;
  throw new FactflowError(
    'FAILED_PRECONDITION',
    `the store in ${store.name} has format ${version}, and this version of factflow reads format ${FORMAT}`,
  );
}

function keyOf(sequence: number): string {
  return PREFIX + digitsOf(sequence);
}

function headEntry(head: Head): Entry {
  return [HEAD_KEY, withChecksum(Buffer.from(JSON.stringify(head)))];
}

function deletions(after: number, through: number): Write[] {
  return Array.from({ length: through - after }, (_, i) => [keyOf(after + 1 + i)]);
}

function frame(payload: Uint8Array, sequence: number): Entry {
  const number = Buffer.allocUnsafe(SEQUENCE_BYTES);
  number.writeUIntLE(sequence, 0, SEQUENCE_BYTES);
  return [keyOf(sequence), withChecksum(number, payload)];
}
