// The commands in the log, and their encoding. Existing stores depend on the format, which `docs/storage.md` gives.
import {
  type Batch,
  type Declaration,
  FactflowError,
  type Identity,
  type Value,
  weigh,
  type WriterRequest,
} from '../../protocol/index.js';
import { ByteReader, ByteWriter, readData, writeData } from '../../codec/index.js';

export type SchemaRequest =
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

/** `basis` is the commit that the request was checked against. In a shared log, other commits may come after it. */
export type SchemaCommand = SchemaRequest & { readonly basis?: number };

export interface Transaction {
  readonly kind: 'transact';
  readonly batch: Batch;
  readonly identity?: Identity;
}

/** A transaction in event time. */
export interface Write extends Omit<Transaction, 'kind'> {
  readonly kind: 'write';
  readonly writer: string;
  readonly time: number;
}

export type WriterCommand =
  | ({ readonly kind: 'openWriter' } & WriterRequest)
  | { readonly kind: 'advanceWriter'; readonly name: string; readonly time: number; readonly heard: number }
  | { readonly kind: 'closeWriter'; readonly name: string; readonly heard: number }
  | { readonly kind: 'lapseWriter'; readonly name: string };

/** Data commands are checked as they are applied, so a replay refuses the same ones. `expire` uses the wall clock. */
export type DataCommand = Transaction | Write | WriterCommand | { readonly kind: 'expire' };

export type Command = SchemaCommand | DataCommand;

const [JSON_TEXT, TRANSACTION, WRITE] = [1, 2, 3];
const [RESENT, NUMBERED] = [1, 2];
const SCHEMA_KINDS = ['defineAttributes', 'registerRules', 'dropRules', 'createView', 'dropView'];
/** What a waiting transaction costs beyond its operations. */
const TRANSACTION_BYTES = 512;

/** The encoded bytes of batches that have an id, cached so that hashing a batch does not encode it again. */
const logged = new WeakMap<Batch, Uint8Array>();

export function isSchema(command: Command): command is SchemaCommand {
  return SCHEMA_KINDS.includes(command.kind);
}

/** The memory that a batch takes while it waits. */
export function sizeOf({ steps, values }: Batch): number {
  let bytes = TRANSACTION_BYTES + steps.byteLength;
  for (let i = 0; i < values.length; i++) bytes += weigh(values[i]);
  return bytes;
}

/** `time` is when the command was logged, in milliseconds since 1970. */
export function encodeCommand(command: Command, time: number): Uint8Array {
  const writer = new ByteWriter();
  if (command.kind === 'transact') writer.byte(TRANSACTION).double(time);
  else if (command.kind === 'write')
    writer.byte(WRITE).double(time).text(command.writer).double(command.time);
  else return writer.byte(JSON_TEXT).double(time).text(JSON.stringify(command)).finish();
  const { identity, batch } = command;
  writer.text(identity?.id ?? '');
  if (identity)
    writer.uint32(identity.seconds).byte((identity.resent ? RESENT : 0) | (identity.attempt ? NUMBERED : 0));
  if (identity?.attempt) writer.uint32(identity.attempt);
  const start = writer.length;
  const record = writeBatch(writer, batch).finish();
  if (identity) logged.set(batch, record.subarray(start));
  return record;
}

/** Encodes a batch as in the log. Drops the cached bytes, which a waiting write would otherwise keep for long. */
export function bytesOf(batch: Batch): Uint8Array {
  const bytes = logged.get(batch) ?? writeBatch(new ByteWriter(), batch).finish();
  logged.delete(batch);
  return bytes;
}

export function decodeCommand(record: Uint8Array): { command: Command; time: number } {
  const reader = new ByteReader(record);
  const [type, time] = [reader.byte(), reader.double()];
  switch (type) {
    case JSON_TEXT:
      return { command: JSON.parse(reader.text()) as Command, time };
    case TRANSACTION:
      return { command: { kind: 'transact', ...readTransaction(reader) }, time };
    case WRITE:
      return {
        command: { kind: 'write', writer: reader.text(), time: reader.double(), ...readTransaction(reader) },
        time,
      };
    default:
      throw new FactflowError('DATA_LOSS', `the log holds an unknown type of record (${type})`);
  }
}

function readTransaction(reader: ByteReader): Omit<Transaction, 'kind'> {
  const id = reader.text();
  const [seconds, flags] = id ? [reader.uint32(), reader.byte()] : [0, 0];
  const attempt = flags & NUMBERED ? reader.uint32() : 0;
  const identity = id ? { id, seconds, resent: (flags & RESENT) !== 0, attempt } : undefined;
  const attributes = Array.from({ length: reader.uint32() }, () => reader.text());
  const values = Array.from({ length: reader.uint32() }, () => readData(reader) as Value);
  return { identity, batch: { attributes, values, steps: reader.int32s() } };
}

function writeBatch(writer: ByteWriter, { attributes, values, steps }: Batch): ByteWriter {
  writer.uint32(attributes.length);
  for (const name of attributes) writer.text(name);
  writer.uint32(values.length);
  for (const value of values) writeData(writer, value);
  return writer.int32s(steps);
}
