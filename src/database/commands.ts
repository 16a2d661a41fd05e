// What the log holds, and its bytes. `docs/storage.md` gives the format, which released stores depend on.
import { type Batch, type Declaration, FactflowError, Keyword, Uuid, type Value } from '../protocol/index.js';
import { ByteReader, ByteWriter } from '../storage/index.js';

export type SchemaCommand =
  | { readonly kind: 'defineAttributes'; readonly declarations: readonly Declaration[] }
  | { readonly kind: 'registerRules'; readonly text: string }
  | { readonly kind: 'dropRules'; readonly names: readonly string[] };

export interface Transaction {
  readonly kind: 'transact';
  readonly batch: Batch;
  readonly id?: string;
}

export type Command = SchemaCommand | Transaction;

const [SCHEMA, TRANSACTION] = [1, 2];
const Tag = {
  double: 0,
  int64: 1,
  string: 2,
  false: 3,
  true: 4,
  keyword: 5,
  instant: 6,
  uuid: 7,
  bytes: 8,
} as const;

/** `time` is when the command was logged, in milliseconds since 1970. */
export function encodeCommand(command: Command, time: number): Uint8Array {
  const writer = new ByteWriter();
  writer.byte(command.kind === 'transact' ? TRANSACTION : SCHEMA);
  writer.double(time);
  if (command.kind === 'transact') {
    writer.text(command.id ?? '');
    writeBatch(writer, command.batch);
  } else {
    writer.text(JSON.stringify(command));
  }
  return writer.finish();
}

export function decodeCommand(record: Uint8Array): Command {
  const reader = new ByteReader(record);
  const type = reader.byte();
  reader.double();
  if (type === SCHEMA) return JSON.parse(reader.text()) as SchemaCommand;
  if (type !== TRANSACTION) throw unknown('type of record', type);
  const id = reader.text() || undefined;
  const attributes = Array.from({ length: reader.uint32() }, () => reader.text());
  const values = Array.from({ length: reader.uint32() }, () => readValue(reader));
  return { kind: 'transact', id, batch: { attributes, values, steps: reader.int32s() } };
}

export function writeBatch(writer: ByteWriter, { attributes, values, steps }: Batch): void {
  writer.uint32(attributes.length);
  for (const name of attributes) writer.text(name);
  writer.uint32(values.length);
  for (const value of values) writeValue(writer, value);
  writer.int32s(steps);
}

function writeValue(writer: ByteWriter, value: Value): void {
  if (typeof value === 'boolean') {
    writer.byte(value ? Tag.true : Tag.false);
  } else if (typeof value === 'number' || value instanceof Date) {
    writer.byte(typeof value === 'number' ? Tag.double : Tag.instant);
    writer.double(Number(value));
  } else if (typeof value === 'bigint') {
    writer.byte(Tag.int64);
    writer.int64(value);
  } else if (value instanceof Uint8Array) {
    writer.byte(Tag.bytes);
    writer.bytes(value);
  } else {
    writer.byte(typeof value === 'string' ? Tag.string : value instanceof Keyword ? Tag.keyword : Tag.uuid);
    writer.text(value.toString());
  }
}

function readValue(reader: ByteReader): Value {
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
    default:
      throw unknown('type of value', tag);
  }
}

function unknown(what: string, code: number): FactflowError {
  return new FactflowError('DATA_LOSS', `the log holds an unknown ${what} (${code})`);
}
