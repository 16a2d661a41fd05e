import { Metadata, type StatusObject } from '@grpc/grpc-js';
import {
  ERROR_CODES,
  type ErrorDetails,
  type ErrorReason,
  FactflowError,
  toFactflowError,
} from '../errors.js';
import { abbreviate } from '../text.js';
import type { Refusal } from './messages.js';

/** A status message travels in a header, and headers are limited in size. */
const MAX_MESSAGE_LENGTH = 2000;

export function toRefusal(error: unknown): Refusal {
  const { code, message, reason = '' } = toFactflowError(error);
  return {
    code: ERROR_CODES.indexOf(code) + 1,
    message: abbreviate(message.toWellFormed(), MAX_MESSAGE_LENGTH),
    reason,
  };
}

export function fromRefusal({ code, message, reason }: Refusal, position?: ErrorDetails): FactflowError {
  const details = reason ? { ...position, reason: reason as ErrorReason } : position;
  return new FactflowError(ERROR_CODES[code - 1] ?? 'UNKNOWN', message, details);
}

export function toStatus(error: unknown): StatusObject {
  const { code, message } = toRefusal(error);
  const { reason, line, column } = toFactflowError(error);
  const metadata = new Metadata();
  for (const [key, value] of Object.entries({ reason, line, column })) {
    if (value !== undefined) metadata.set(`factflow-${key}`, String(value));
  }
  return { code, details: message, metadata };
}

/** Takes what a gRPC call failed with. */
export function fromStatus(error: unknown): FactflowError {
  const { code, details, metadata } = error as Partial<StatusObject>;
  if (typeof code !== 'number' || details === undefined) return toFactflowError(error);
  const [reason, line, column] = ['reason', 'line', 'column'].map((key) =>
    metadata?.get(`factflow-${key}`)[0]?.toString(),
  );
  const position = line === undefined ? undefined : { line: Number(line), column: Number(column) };
  return fromRefusal({ code, message: details, reason: reason ?? '' }, position);
}
