import { constants, readSync, writeSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { CHECKSUM_BYTES, verified, withChecksum } from '../codec/checksum.js';
import type { End, EndMark } from './store.js';

const SEQUENCE_BYTES = 6;
const FILE_BYTES = CHECKSUM_BYTES + SEQUENCE_BYTES + 1;

/** An end mark in a file: a checksum, the sequence number, and 1 if the log is sealed. */
export class EndFile implements EndMark {
  readonly #file: FileHandle;

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  static async open(path: string): Promise<EndFile> {
    return new EndFile(await open(path, constants.O_RDWR | constants.O_CREAT));
  }

  read(): End | undefined {
    const stored = Buffer.alloc(FILE_BYTES);
    const bytes = readSync(this.#file.fd, stored, 0, FILE_BYTES, 0) === FILE_BYTES && verified(stored);
    return bytes
      ? { sequence: bytes.readUIntLE(0, SEQUENCE_BYTES), sealed: bytes[SEQUENCE_BYTES] === 1 }
      : undefined;
  }

  note(end: End): void {
    try {
      writeSync(this.#file.fd, encode(end), 0, FILE_BYTES, 0);
    } catch {
      // The error is ignored: an outdated end mark only means that fewer lost records can be detected.
    }
  }

  async write(end: End): Promise<void> {
    await this.#file.write(encode(end), 0, FILE_BYTES, 0);
    await this.#file.sync();
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}

function encode({ sequence, sealed }: End): Buffer {
  const bytes = Buffer.allocUnsafe(SEQUENCE_BYTES + 1);
  bytes.writeUIntLE(sequence, 0, SEQUENCE_BYTES);
  bytes[SEQUENCE_BYTES] = Number(sealed);
  return withChecksum(bytes);
}
