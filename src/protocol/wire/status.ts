import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { type FactflowError, toFactflowError } from '../errors.js';
import { fromRefusal, toRefusal } from './refusal.js';

export function toStatus(error: unknown): StatusObject {
  const { code, message, ...details } = toRefusal(error);
  const metadata = new Metadata();
  for (const [key, value] of Object.entries(details))
    if (value) metadata.set(`factflow-${key}`, String(value));
  return { code, details: message, metadata };
}

/** Takes what a gRPC call failed with. */
export function fromStatus(error: unknown): FactflowError {
  const { code, details, metadata } = error as Partial<StatusObject>;
  if (typeof code !== 'number' || details === undefined) return toFactflowError(error);
  const text = (key: string): string | undefined => metadata?.get(`factflow-${key}`)[0]?.toString();
  const [line, column] = ['line', 'column'].map((key) => Number(text(key)) || undefined);
  return fromRefusal({
    code,
    message:
      code === status.DEADLINE_EXCEEDED
        ? 'the call has passed its timeout'
        : details.replace(/\.? Resolution note: $/, ''),
    reason: text('reason') ?? '',
    line,
    column,
    cursor: text('cursor'),
  });
}
