// Reads a whole file as text, whatever its encoding, and whether or not it is gzipped.
import { constants } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { FactflowError, invalid, messageOf, quote, within } from '../../protocol/index.js';
import { Decoder } from './decoder.js';

export const STANDARD_INPUT = '-';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
  Z_BUF_ERROR: 'the gzip data is cut short',
  Z_DATA_ERROR: 'the gzip data is damaged',
};

/** Unpacks gzip, and reads UTF-8, UTF-16 or Windows-1252. A byte-order mark overrides `encoding`. */
export function decodeText(bytes: Uint8Array, encoding?: string): string {
  const plain = isGzip(bytes) ? gunzip(bytes) : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return new Decoder(plain, encoding).write(plain, true);
}

/** Reads and decodes a file, or standard input if `path` is `-`. */
export async function readText(path: string, encoding?: string): Promise<string> {
  try {
    return decodeText(await (path === STANDARD_INPUT ? buffer(process.stdin) : readFile(path)), encoding);
  } catch (error) {
    throw within(`cannot read ${nameOf(path)}`, unreadable(error));
  }
}

export function nameOf(path: string): string {
  return path === STANDARD_INPUT ? 'standard input' : quote(path);
}

export function isGzip(head: Uint8Array): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

/** Converts an error from the file system or from zlib to a message for the user. */
export function unreadable(error: unknown): FactflowError {
  if (error instanceof FactflowError) return error;
  return invalid(CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error));
}

function gunzip(bytes: Uint8Array): Buffer {
  try {
    return gunzipSync(bytes, { maxOutputLength: constants.MAX_STRING_LENGTH });
  } catch (error) {
    throw unreadable(error);
  }
}
