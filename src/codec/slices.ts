// Encodes and decodes data in the format of `data.ts`, in slices of a few milliseconds. A thread can then pass a large
// result, or many values, to another thread and go on with its other work in between.
import { isPlainObject } from '../protocol/index.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { readData, Tag, writeData } from './data.js';

const SLICE_BYTES = 2 ** 18;
/** A list that is no longer than this and starts with a scalar, as a row does, is never split between slices. */
const SHORT_LIST = 64;

/** Called between slices, with the size of the last one. It may throw to stop the work. */
export type Pause = (bytes: number) => Promise<void>;

export async function encodeInSlices(data: unknown, pause: Pause): Promise<Uint8Array> {
  const writer = new ByteWriter();
  let start = 0;
  const write = async (whole: unknown[] | Record<string, unknown>): Promise<void> => {
    const keys = Array.isArray(whole) ? undefined : Object.keys(whole);
    const items = Array.isArray(whole) ? whole : Object.values(whole);
    writer.byte(keys ? Tag.map : Tag.list).uint32(items.length);
    for (let i = 0; i < items.length; i++) {
      const item = items[i];
      if (keys) writer.text(keys[i]);
      if (mayBeLarge(item)) await write(item);
      else writeData(writer, item);
      if (writer.length - start > SLICE_BYTES) await pause(-start + (start = writer.length));
    }
  };
  if (mayBeLarge(data)) await write(data);
  else writeData(writer, data);
  return writer.finish();
}

export async function decodeInSlices(bytes: Uint8Array, pause: Pause): Promise<unknown> {
  const reader = new ByteReader(bytes);
  let start = 0;
  const read = async (): Promise<unknown> => {
    const [isMap, items] = [reader.byte() === Tag.map, [] as unknown[]];
    for (let left = reader.uint32(); left > 0; left--) {
      const key = isMap ? reader.text() : undefined;
      const item = startsLarge(bytes, reader.offset) ? await read() : readData(reader);
      items.push(isMap ? [key, item] : item);
      if (reader.offset - start > SLICE_BYTES) await pause(-start + (start = reader.offset));
    }
    return isMap ? Object.fromEntries(items as [string, unknown][]) : items;
  };
  return startsLarge(bytes, 0) ? await read() : readData(reader);
}

function mayBeLarge(data: unknown): data is unknown[] | Record<string, unknown> {
  if (!Array.isArray(data)) return isPlainObject(data);
  return data.length > SHORT_LIST || Array.isArray(data[0]) || isPlainObject(data[0]);
}

/** `mayBeLarge` for the data that is encoded at an offset. A list's tag is followed by its length in four bytes. */
function startsLarge(bytes: Uint8Array, at: number): boolean {
  if (bytes[at] !== Tag.list) return bytes[at] === Tag.map;
  const length = bytes[at + 1] + 256 * (bytes[at + 2] | bytes[at + 3] | bytes[at + 4]);
  return length > SHORT_LIST || (length > 0 && (bytes[at + 5] === Tag.list || bytes[at + 5] === Tag.map));
}
