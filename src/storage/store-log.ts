// A log in a key-value store. LevelDB does not verify its own checksums, and may drop damaged records from
// the middle without a word, so each record carries a checksum and its sequence number:
//
//   format          the format's version, in decimal
//   log/SEQUENCE    CRC-32 of the rest (4 bytes), sequence (6 bytes), payload; little-endian
//
// SEQUENCE is 12 hexadecimal digits, from 1.
import { crc32 } from 'node:zlib';
import { FactflowError, messageOf } from '../protocol/index.js';
import type { Log } from './log.js';
import type { Entry, Store } from './store.js';

export const FORMAT = 1;

const FORMAT_KEY = 'format';
const PREFIX = 'log/';
const [CHECKSUM_BYTES, SEQUENCE_BYTES] = [4, 6];
const HEADER_BYTES = CHECKSUM_BYTES + SEQUENCE_BYTES;

/** The log takes the store over, and closes it also if it cannot be opened. */
export async function openStoreLog(store: Store): Promise<Log> {
  try {
    await checkFormat(store);
    return new StoreLog(store);
  } catch (error) {
    await store.close();
    throw error instanceof FactflowError ? error : damaged(store, messageOf(error));
  }
}

async function checkFormat(store: Store): Promise<void> {
  const stored = await store.get(FORMAT_KEY);
  if (stored === undefined) {
    for await (const [key] of store.entries('')) {
      if (key.startsWith(PREFIX)) throw damaged(store, 'its format version is missing');
      throw new FactflowError(
        'FAILED_PRECONDITION',
        `the store in ${store.name} was not written by factflow`,
      );
    }
    return store.write([[FORMAT_KEY, Buffer.from(String(FORMAT))]]);
  }
  const version = Buffer.from(stored).toString();
  if (!/^\d{1,6}$/.test(version)) throw damaged(store, 'its format version is unreadable');
  if (Number(version) === FORMAT) return;
  throw new FactflowError(
    'FAILED_PRECONDITION',
    `the store in ${store.name} has format ${version}, and this version of factflow reads format ${FORMAT}`,
  );
}

function damaged(store: Store, damage: string): FactflowError {
  return new FactflowError('DATA_LOSS', `the store in ${store.name} is damaged: ${damage}`);
}

function keyOf(sequence: number): string {
  return PREFIX + sequence.toString(16).padStart(2 * SEQUENCE_BYTES, '0');
}

class StoreLog implements Log {
  readonly #store: Store;
  #last = 0;
  #failure: FactflowError | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  async *replay(): AsyncIterable<Uint8Array> {
    try {
      for await (const entry of this.#store.entries(PREFIX)) yield this.#unframe(entry, ++this.#last);
    } catch (error) {
      throw error instanceof FactflowError ? error : damaged(this.#store, messageOf(error));
    }
  }

  async append(records: readonly Uint8Array[]): Promise<void> {
    if (this.#failure) throw this.#failure;
    try {
      await this.#store.write(records.map((record) => frame(record, ++this.#last)));
    } catch (error) {
      const message = `the log cannot be written, so writes are refused until a restart: ${messageOf(error)}`;
      throw (this.#failure = new FactflowError('UNAVAILABLE', message));
    }
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  #unframe([key, value]: Entry, sequence: number): Uint8Array {
    if (key !== keyOf(sequence)) throw damaged(this.#store, `log record ${sequence} is missing`);
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
    const whole =
      bytes.length >= HEADER_BYTES &&
      bytes.readUInt32LE() === crc32(bytes.subarray(CHECKSUM_BYTES)) &&
      bytes.readUIntLE(CHECKSUM_BYTES, SEQUENCE_BYTES) === sequence;
    if (!whole) throw damaged(this.#store, `log record ${sequence} fails its checksum`);
    return bytes.subarray(HEADER_BYTES);
  }
}

function frame(payload: Uint8Array, sequence: number): Entry {
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + payload.length);
  bytes.set(payload, HEADER_BYTES);
  bytes.writeUIntLE(sequence, CHECKSUM_BYTES, SEQUENCE_BYTES);
  bytes.writeUInt32LE(crc32(bytes.subarray(CHECKSUM_BYTES)));
  return [keyOf(sequence), bytes];
}
