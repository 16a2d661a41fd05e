// Encodes values and plain data as bytes: a one-byte type tag, then the content. `docs/storage.md` lists the tags.
import { FactflowError, fitsInt64, isPlainObject, Keyword, Uuid } from '../protocol/index.js';
import { Block } from './block.js';
import { ByteReader, ByteWriter } from './bytes.js';

export const Tag = {
  double: 0,
  int64: 1,
  string: 2,
  false: 3,
  true: 4,
  keyword: 5,
  instant: 6,
  uuid: 7,
  bytes: 8,
  list: 9,
  map: 10,
  nothing: 11,
  decimal: 12,
  int32s: 13,
  block: 14,
} as const;

/** The id under which a block is stored, with the size and checksum that verify it. */
export interface Place {
  readonly id: number;
  readonly size: number;
  readonly checksum: number;
}

export function encodeData(data: unknown, placeOf?: (block: Block) => Place): Uint8Array {
  const writer = new ByteWriter();
  writeData(writer, data, placeOf);
  return writer.finish();
}

export function decodeData(bytes: Uint8Array, blockAt?: (place: Place) => Block): unknown {
  return readData(new ByteReader(bytes), blockAt);
}

export function blocksIn(data: unknown, found = new Set<Block>()): Set<Block> {
  if (data instanceof Block) found.add(data as Block);
  else if (Array.isArray(data) || isPlainObject(data))
    for (const item of Object.values(data)) blocksIn(item, found);
  return found;
}

export function writeData(writer: ByteWriter, data: unknown, placeOf?: (block: Block) => Place): void {
  if (typeof data === 'string') writer.byte(Tag.string).text(data);
  else if (typeof data === 'number') writer.byte(Tag.double).double(data);
  else if (typeof data === 'boolean') writer.byte(data ? Tag.true : Tag.false);
  else if (data === undefined) writer.byte(Tag.nothing);
  else if (typeof data === 'bigint' && fitsInt64(data)) writer.byte(Tag.int64).int64(data);
  else if (typeof data === 'bigint') writer.byte(Tag.decimal).text(data.toString());
  else if (data instanceof Keyword) writer.byte(Tag.keyword).text(data.toString());
  else if (data instanceof Date) writer.byte(Tag.instant).double(data.getTime());
  else if (data instanceof Uuid) writer.byte(Tag.uuid).text(data.text);
  else if (data instanceof Uint8Array) writer.byte(Tag.bytes).bytes(data);
  else if (data instanceof Int32Array) writer.byte(Tag.int32s).int32s(data);
  else if (Array.isArray(data)) {
    writer.byte(Tag.list).uint32(data.length);
    for (let i = 0; i < data.length; i++) writeData(writer, data[i], placeOf);
  } else if (isPlainObject(data)) {
    writer.byte(Tag.map).uint32(Object.keys(data).length);
    for (const key of Object.keys(data)) writeData(writer.text(key), data[key], placeOf);
  } else if (data instanceof Block && placeOf) {
    const { id, size, checksum } = placeOf(data as Block);
    writer.byte(Tag.block).double(id).uint32(size).uint32(checksum);
  } else {
    throw new TypeError('only plain data can be stored');
  }
}

export function readData(reader: ByteReader, blockAt?: (place: Place) => Block): unknown {
  const tag = reader.byte();
  switch (tag) {
    case Tag.double:
      return reader.double();
    case Tag.int64:
      return reader.int64();
    case Tag.string:
      return reader.text();
    case Tag.false:
    case Tag.true:
      return tag === Tag.true;
    case Tag.keyword:
      return new Keyword(reader.text());
    case Tag.instant:
      return new Date(reader.double());
    case Tag.uuid:
      return new Uuid(reader.text());
    case Tag.bytes:
      return reader.bytes();
    case Tag.list: {
      const items: unknown[] = [];
      for (let left = reader.uint32(); left > 0; left--) items.push(readData(reader, blockAt));
      return items;
    }
    case Tag.map: {
      const entries: [string, unknown][] = [];
      for (let left = reader.uint32(); left > 0; left--)
        entries.push([reader.text(), readData(reader, blockAt)]);
      return Object.fromEntries(entries);
    }
    case Tag.nothing:
      return undefined;
    case Tag.decimal:
      return BigInt(reader.text());
    case Tag.int32s:
      return reader.int32s();
    case Tag.block:
      return blockAt!({ id: reader.double(), size: reader.uint32(), checksum: reader.uint32() });
    default:
      throw new FactflowError('DATA_LOSS', `the store holds an unknown type of value (${tag})`);
  }
}
