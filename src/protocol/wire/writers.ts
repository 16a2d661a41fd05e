import { FactflowError } from '../errors.js';
import type { WriterStatus, WriterState } from '../writer-handle.js';
import type { ReportMessage, WriterMessage } from './messages.js';
import { mapValues } from './plain.js';
import { fromRefusal, toRefusal } from './refusal.js';

export function encodeWriter(state: WriterState): WriterMessage {
  const { name, open, holding, refused, lease = 0, ...numbers } = state;
  return {
    name,
    open,
    holding,
    ...mapValues({ lease, ...numbers }, String),
    refused: refused.map(({ time, sequence, code, message, reason }) => ({
      time: String(time),
      sequence: String(sequence),
      refusal: toRefusal(new FactflowError(code, message, { reason })),
    })),
  };
}

export function decodeWriter(writer: WriterMessage): WriterState {
  const { name, open, holding, refused, lease, ...numbers } = writer;
  return {
    name,
    open,
    holding,
    lease: Number(lease) || undefined,
    ...mapValues(numbers, Number),
    refused: refused.map(({ time, sequence, refusal }) => {
      const { code, message, reason } = fromRefusal(refusal!);
      return { time: Number(time), sequence: Number(sequence), code, message, ...(reason && { reason }) };
    }),
  };
}

export function encodeWriterStatus({ tx, frontier, writer }: WriterStatus): ReportMessage {
  return { tx: String(tx), frontier: String(frontier), writer: encodeWriter(writer) };
}

export function decodeWriterStatus({ tx, frontier, writer }: ReportMessage): WriterStatus {
  return { tx: Number(tx), frontier: Number(frontier), writer: decodeWriter(writer!) };
}

/** Gives `{ frontier }`, or `{}` if the message has no frontier, to spread into a result or an update. */
export function decodeFrontier({ frontier }: { frontier?: string }): { frontier?: number } {
  return frontier === undefined ? {} : { frontier: Number(frontier) };
}
