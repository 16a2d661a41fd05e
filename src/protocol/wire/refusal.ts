import { ERROR_CODES, type ErrorReason, FactflowError, toFactflowError } from '../errors.js';
import { abbreviate } from '../text.js';
import type { Refusal } from './messages.js';

/** An error may quote text of any length, so its message is truncated. `toStatus` truncates it further for a header. */
const MAX_MESSAGE_LENGTH = 2000;

export function toRefusal(error: unknown): Refusal {
  const { code, message, reason = '', line = 0, column = 0, cursor = '' } = toFactflowError(error);
  const text = abbreviate(message.toWellFormed(), MAX_MESSAGE_LENGTH);
  return { code: ERROR_CODES.indexOf(code) + 1, message: text, reason, line, column, cursor };
}

export function fromRefusal({ code, message, reason, line, column, cursor }: Refusal): FactflowError {
  const details = {
    reason: (reason as ErrorReason) || undefined,
    line: line || undefined,
    column: column || undefined,
    cursor: cursor || undefined,
  };
  return new FactflowError(ERROR_CODES[code - 1] ?? 'UNKNOWN', message, details);
}
