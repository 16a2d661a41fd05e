import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { type FactflowError, timedOut, toFactflowError } from '../errors.js';
import { fromRefusal, toRefusal } from './refusal.js';

/**
 * The most bytes that a status's message and metadata take as headers. gRPC's libraries drop a call whose trailers pass
 * 8 KiB, and nginx by default one whose headers pass 4 KiB. The rest of the 4 KiB is for the headers that every
 * response has.
 */
const MAX_STATUS_BYTES = 3584;
/** The overhead that HTTP/2 counts for each header, in addition to its name and value. */
const HEADER_BYTES = 32;
const ELLIPSIS = '...';

export function toStatus(error: unknown): StatusObject {
  const { code, message, ...details } = toRefusal(error);
  const metadata = new Metadata();
  let room = MAX_STATUS_BYTES;
  for (const [key, value] of Object.entries(details)) {
    if (!value) continue;
    const [name, text] = [`factflow-${key}`, String(value)];
    metadata.set(name, text);
    room -= HEADER_BYTES + name.length + text.length;
  }
  return { code, details: truncate(message, room), metadata };
}

/** Cuts a message to `room` bytes as grpc-js sends it, percent-encoded: a space takes 3, and an emoji 12. */
function truncate(message: string, room: number): string {
  if (encodeURI(message).length <= room) return message;
  let [end, bytes] = [0, ELLIPSIS.length];
  for (const character of message) {
    if ((bytes += encodeURI(character).length) > room) break;
    end += character.length;
  }
  return message.slice(0, end) + ELLIPSIS;
}

/** Converts the error of a failed gRPC call. */
export function fromStatus(error: unknown): FactflowError {
  const { code, details, metadata } = error as Partial<StatusObject>;
  if (typeof code !== 'number' || details === undefined) return toFactflowError(error);
  const text = (key: string): string => metadata?.get(`factflow-${key}`)[0]?.toString() ?? '';
  const [line, column] = [Number(text('line')), Number(text('column'))];
  const message =
    code === status.DEADLINE_EXCEEDED ? timedOut().message : details.replace(/\.? Resolution note: $/, '');
  return fromRefusal({ code, message, reason: text('reason'), line, column, cursor: text('cursor') });
}
