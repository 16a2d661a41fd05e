// Repairs LevelDB's table files, which LevelDB reads without verifying. A flipped bit in a key aborts the process once
// a compaction reaches it, and one in compressed data fails every later compaction. So checksums are verified before
// LevelDB opens, and a damaged part is emptied. The log and the checkpoints detect missing entries that they need.
//
// A table is a sequence of parts (LevelDB's blocks), each followed by a compression byte and a checksum, and then a
// footer. The parts are, in order: the data parts, a Bloom filter, the metaindex and the index. The footer gives the
// offset and size of the last two. The index locates the data parts, and the metaindex locates the filter.
//
// A flipped bit in the filter makes `get` miss a key that is there. A table can do without its filter, so damage to the
// filter or the metaindex loses nothing: one empty metaindex takes the place of both.
import { copyFile, open } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { uncompress } from 'snappyjs';

const crc32c = createRequire(import.meta.url)('crc-32/crc32c') as typeof import('crc-32');

const TABLE_FILE = /\.(ldb|sst)$/;
/** The suffix of the copy that is made of a damaged table before it is repaired. */
export const DAMAGED = '.damaged';

const [FOOTER_BYTES, MAGIC_BYTES, TRAILER_BYTES, COUNT_BYTES] = [48, 8, 5, 4];
const MAGIC = 0xdb4775248b80fb57n;
const UNCOMPRESSED = 0;

interface Part {
  readonly offset: number;
  readonly size: number;
}

/** Bytes to write over those of a table. */
interface Patch {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** Empties the damaged parts of a folder's tables. Returns the name of a table that cannot be repaired, if any. */
export async function emptyDamagedParts(
  folder: string,
  files: readonly string[],
): Promise<string | undefined> {
  let buffer = Buffer.alloc(0);
  for (const name of files.filter((file) => TABLE_FILE.test(file))) {
    // If the table has vanished, another process is using the store. LevelDB will report that when it is opened.
    const file = await open(join(folder, name), 'r+').catch(() => undefined);
    if (!file) continue;
    try {
      const { size } = await file.stat();
      if (size > buffer.length) buffer = Buffer.allocUnsafe(size);
      const { bytesRead } = await file.read(buffer, 0, size, 0);
      const patches = patchesFor(buffer.subarray(0, bytesRead));
      if (!patches) return name;
      if (patches.length === 0) continue;
      await copyFile(join(folder, name), join(folder, name + DAMAGED));
      for (const { offset, bytes } of patches) await file.write(bytes, 0, bytes.length, offset);
      await file.sync();
    } finally {
      await file.close();
    }
  }
  return undefined;
}

/** A table's repairs, or undefined if its footer is corrupt. An unfinished table is left for LevelDB to delete. */
function patchesFor(table: Buffer): Patch[] | undefined {
  const footer = table.length - FOOTER_BYTES;
  if (footer < 0 || table.readBigUInt64LE(table.length - MAGIC_BYTES) !== MAGIC) return [];
  const reader = new Varints(table, footer);
  const [metaindex, index] = [reader.part(), reader.part()];
  if (endOf(index) !== footer) return undefined;
  if (!isWhole(table, index)) return [emptied(index)];
  const entries = partsIn(table, index);
  const patches = entries.filter((part) => !isWhole(table, part)).map(emptied);
  const hasWholeFilter =
    endOf(metaindex) === index.offset &&
    isWhole(table, metaindex) &&
    partsIn(table, metaindex).every((filter) => isWhole(table, filter));
  if (hasWholeFilter) return patches;
  // The footer's pointer to the metaindex may be what is damaged, so the new one is placed from the adjacent parts.
  const offset = entries.length > 0 ? endOf(entries.at(-1)!) : 0;
  const replacement = { offset, size: index.offset - offset - TRAILER_BYTES };
  return [...patches, emptied(replacement), { offset: footer, bytes: footerFor(replacement, index) }];
}

function endOf({ offset, size }: Part): number {
  return offset + size + TRAILER_BYTES;
}

function isWhole(table: Buffer, { offset, size }: Part): boolean {
  return table.readUInt32LE(offset + size + 1) === checksumOf(table.subarray(offset, offset + size + 1));
}

/** LevelDB's masked CRC-32C, which is rotated and has a constant added. */
function checksumOf(bytes: Uint8Array): number {
  const crc = crc32c.buf(bytes);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

/** The parts that an index lists. Entries (three lengths, key suffix, value) precede 4-byte offsets and their count. */
function partsIn(table: Buffer, { offset, size }: Part): Part[] {
  const stored = table.subarray(offset, offset + size);
  const index = table[offset + size] === UNCOMPRESSED ? stored : uncompress(stored);
  const count = index.readUInt32LE(index.length - COUNT_BYTES);
  const end = count === 0 ? 0 : index.length - COUNT_BYTES * (1 + count);
  const parts: Part[] = [];
  for (const reader = new Varints(index, 0); reader.at < end;) {
    const [, keyBytes] = [reader.next(), reader.next(), reader.next()];
    reader.at += keyBytes;
    parts.push(reader.part());
  }
  return parts;
}

/** A patch that empties a part. LevelDB reads all zeros as an uncompressed part with no entries. */
function emptied({ offset, size }: Part): Patch {
  const bytes = Buffer.alloc(size + TRAILER_BYTES);
  bytes.writeUInt32LE(checksumOf(bytes.subarray(0, size + 1)), size + 1);
  return { offset, bytes };
}

/** A footer up to its magic number: four varints, and zeros. */
function footerFor(metaindex: Part, index: Part): Uint8Array {
  const bytes = new Uint8Array(FOOTER_BYTES - MAGIC_BYTES);
  let at = 0;
  for (let value of [metaindex.offset, metaindex.size, index.offset, index.size]) {
    for (; value >= 128; value = Math.floor(value / 128)) bytes[at++] = 128 + (value % 128);
    bytes[at++] = value;
  }
  return bytes;
}

class Varints {
  at: number;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array, at: number) {
    this.#bytes = bytes;
    this.at = at;
  }

  next(): number {
    for (let [value, scale] = [0, 1]; ; scale *= 128) {
      const byte = this.#bytes[this.at++];
      value += (byte & 127) * scale;
      if (!(byte & 128)) return value;
    }
  }

  part(): Part {
    return { offset: this.next(), size: this.next() };
  }
}
