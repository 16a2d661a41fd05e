// What the log holds, and its bytes. `docs/storage.md` gives the format, which released stores depend on.
import { type Batch, type Declaration, FactflowError, type Identity, type Value } from '../protocol/index.js';
import { ByteReader, ByteWriter, readData, writeData } from '../storage/index.js';

export type SchemaCommand =
  | { readonly kind: 'defineAttributes'; readonly declarations: readonly Declaration[] }
  | { readonly kind: 'registerRules'; readonly text: string }
  | { readonly kind: 'dropRules'; readonly names: readonly string[] }
  | {
      readonly kind: 'createView';
      readonly name: string;
      readonly text: string;
      readonly checkpoint: boolean;
    }
  | { readonly kind: 'dropView'; readonly name: string };

export interface Transaction {
  readonly kind: 'transact';
  readonly batch: Batch;
  readonly identity?: Identity;
}

export type Command = SchemaCommand | Transaction;

const [SCHEMA, TRANSACTION] = [1, 2];

const logged = new WeakMap<Batch, Uint8Array>();

/** `time` is when the command was logged, in milliseconds since 1970. */
export function encodeCommand(command: Command, time: number): Uint8Array {
  const writer = new ByteWriter().byte(command.kind === 'transact' ? TRANSACTION : SCHEMA).double(time);
  if (command.kind !== 'transact') return writer.text(JSON.stringify(command)).finish();
  const { identity, batch } = command;
  writer.text(identity?.id ?? '');
  if (identity) writer.uint32(identity.seconds).byte(Number(identity.resent));
  const start = writer.length;
  const record = writeBatch(writer, batch).finish();
  if (identity) logged.set(batch, record.subarray(start));
  return record;
}

/** A batch as the log holds it. */
export function bytesOf(batch: Batch): Uint8Array {
  return logged.get(batch) ?? writeBatch(new ByteWriter(), batch).finish();
}

export function decodeCommand(record: Uint8Array): { command: Command; time: number } {
  const reader = new ByteReader(record);
  const [type, time] = [reader.byte(), reader.double()];
  if (type === SCHEMA) return { command: JSON.parse(reader.text()) as SchemaCommand, time };
  if (type !== TRANSACTION)
    throw new FactflowError('DATA_LOSS', `the log holds an unknown type of record (${type})`);
  const id = reader.text();
  const identity = id ? { id, seconds: reader.uint32(), resent: reader.byte() === 1 } : undefined;
  const attributes = Array.from({ length: reader.uint32() }, () => reader.text());
  const values = Array.from({ length: reader.uint32() }, () => readData(reader) as Value);
  return {
    command: { kind: 'transact', identity, batch: { attributes, values, steps: reader.int32s() } },
    time,
  };
}

function writeBatch(writer: ByteWriter, { attributes, values, steps }: Batch): ByteWriter {
  writer.uint32(attributes.length);
  for (const name of attributes) writer.text(name);
  writer.uint32(values.length);
  for (const value of values) writeData(writer, value);
  return writer.int32s(steps);
}
