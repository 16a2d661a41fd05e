/** The names of gRPC's failure statuses, in the order of their numbers, from 1. */
export const ERROR_CODES = [
  'CANCELLED',
  'UNKNOWN',
  'INVALID_ARGUMENT',
  'DEADLINE_EXCEEDED',
  'NOT_FOUND',
  'ALREADY_EXISTS',
  'PERMISSION_DENIED',
  'RESOURCE_EXHAUSTED',
  'FAILED_PRECONDITION',
  'ABORTED',
  'OUT_OF_RANGE',
  'UNIMPLEMENTED',
  'INTERNAL',
  'UNAVAILABLE',
  'DATA_LOSS',
  'UNAUTHENTICATED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Identifies a failure that depends on the state of the database, and that a program may want to handle. */
export type ErrorReason =
  | 'CAS_MISMATCH'
  | 'NOT_UNIQUE'
  | 'RULE_EXISTS'
  | 'UNKNOWN_RULE'
  | 'WRITE_FAILED'
  | 'READER_STALLED'
  | 'TOKEN_EXPIRED'
  | 'BEHIND_FRONTIER'
  | 'WRITER_CLOSED';

export interface ErrorDetails {
  readonly reason?: ErrorReason;
  /** The position of the error in query or rule text, counted from 1. */
  readonly line?: number;
  readonly column?: number;
  /** With `READER_STALLED`, the cursor from which the subscription can be resumed. */
  readonly cursor?: string;
}

/** Every failure that factflow reports, embedded or remote. */
export class FactflowError extends Error {
  override readonly name = 'FactflowError';
  readonly code: ErrorCode;
  declare readonly reason?: ErrorReason;
  declare readonly line?: number;
  declare readonly column?: number;
  declare readonly cursor?: string;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message);
    this.code = code;
    // Until its stack is first read, an error keeps alive the objects of the calls that ran out of room.
    if (code === 'RESOURCE_EXHAUSTED') void this.stack;
    Object.assign(
      this,
      Object.fromEntries(Object.entries(details).filter(([, detail]) => detail !== undefined)),
    );
  }
}

export function invalid(message: string, details?: ErrorDetails): FactflowError {
  return new FactflowError('INVALID_ARGUMENT', message, details);
}

export function exhausted(message: string): FactflowError {
  return new FactflowError('RESOURCE_EXHAUSTED', message);
}

export function closed(): FactflowError {
  return new FactflowError('FAILED_PRECONDITION', 'the database is closed');
}

export function stopping(): FactflowError {
  return new FactflowError('UNAVAILABLE', 'the server is stopping');
}

export function timedOut(): FactflowError {
  return new FactflowError('DEADLINE_EXCEEDED', 'the call has passed its timeout');
}

export function cancelled(): FactflowError {
  return new FactflowError('CANCELLED', 'the call was cancelled');
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A `RangeError` becomes `RESOURCE_EXHAUSTED`, since it means a stack overflow or too large an array or string. */
export function toFactflowError(error: unknown): FactflowError {
  if (error instanceof FactflowError) return error;
  const code = error instanceof RangeError ? 'RESOURCE_EXHAUSTED' : 'INTERNAL';
  return Object.assign(new FactflowError(code, messageOf(error)), { cause: error });
}

/** Copies an error, with `place` (such as "args[2]") put before its message. */
export function within(place: string, error: unknown): FactflowError {
  const { code, message, reason } = toFactflowError(error);
  return new FactflowError(code, `${place}: ${message}`, reason && { reason });
}
