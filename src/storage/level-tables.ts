// LevelDB trusts its own tables. A flipped bit in a key aborts the whole process once a compaction meets it, and one in
// compressed data makes every later compaction fail. So the tables' checksums are verified before it opens them, and
// a damaged part is emptied. What it held is then missing, which the log and the checkpoints notice if they need it.
//
// A table is its parts, each followed by a byte for its compression and a checksum, and then a footer. The parts are, in
// order: those that hold entries, a Bloom filter, the metaindex and the index. The footer gives the offset and size of the
// last two. The index gives those of the parts with entries, and the metaindex those of the filter.
//
// A flipped bit in the filter makes `get` miss a key that is there. A table can do without its filter, so damage to the
// filter or the metaindex loses nothing: one empty metaindex takes the place of both.
import { copyFile, open } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { uncompress } from 'snappyjs';

const crc32c = createRequire(import.meta.url)('crc-32/crc32c') as typeof import('crc-32');

const TABLE_FILE = /\.(ldb|sst)$/;
/** Added to the name of a copy of a table as it was found. */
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

/** Returns the name of a table that is damaged beyond that, if there is one. */
export async function emptyDamagedParts(
  folder: string,
  files: readonly string[],
): Promise<string | undefined> {
  let buffer = Buffer.alloc(0);
  for (const name of files.filter((file) => TABLE_FILE.test(file))) {
    // If a table has gone meanwhile, another process has the store, which opening it will tell.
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

/** Undefined if the footer is wrong. A table that was never finished has none, and is LevelDB's to delete. */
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
  // The damage may be in the footer's word on the metaindex, so its new place is worked out from its neighbours.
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

/** LevelDB rotates its checksums, and adds a constant. */
function checksumOf(bytes: Uint8Array): number {
  const crc = crc32c.buf(bytes);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

/** An entry is three lengths, the end of its key, and its value. After the entries come 4-byte offsets, and their count. */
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

/** Zeros are an uncompressed part with a count of zero. */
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
