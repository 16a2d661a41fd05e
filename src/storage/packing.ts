// Frame-of-reference encoding of 32-bit records. Each column is its minimum (4 bytes), the width of a difference from
// that (1 byte), and the differences with 4 bytes of padding. Small counts take one byte each, and a constant none.
import type { ByteReader, ByteWriter } from '../codec/bytes.js';

export function pack(writer: ByteWriter, records: Int32Array, width: number): void {
  for (let column = 0; column < width; column++) {
    let least = records[column];
    let most = least;
    for (let at = column; at < records.length; at += width) {
      if (records[at] < least) least = records[at];
      if (records[at] > most) most = records[at];
    }
    const size = Math.ceil((32 - Math.clz32(most - least)) / 8);
    // Each difference is written as four bytes, and the next one overwrites its unused high bytes.
    const bytes = new Uint8Array((records.length / width) * size + 4);
    const view = new DataView(bytes.buffer);
    for (let at = column, to = 0; at < records.length; at += width, to += size)
      view.setInt32(to, (records[at] - least) | 0, true);
    writer
      .uint32(least >>> 0)
      .byte(size)
      .bytes(bytes);
  }
}

/** A buffer that `unpack` reuses, since touching fresh memory is the main cost of loading. */
let scratch = new Int32Array(0);

/** Decodes `count` records of `width` integers. The next call overwrites the result. */
export function unpack(reader: ByteReader, count: number, width: number): Int32Array {
  if (scratch.length < count * width) scratch = new Int32Array(count * width);
  const records = scratch.subarray(0, count * width);
  for (let column = 0; column < width; column++) {
    const [least, size, bytes] = [reader.uint32() | 0, reader.byte(), reader.view()];
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const mask = (2 ** (8 * size) - 1) | 0;
    for (let at = column, from = 0; at < records.length; at += width, from += size)
      records[at] = least + (view.getInt32(from, true) & mask);
  }
  return records;
}
