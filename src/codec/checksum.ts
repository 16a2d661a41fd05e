// LevelDB does not verify its own checksums when it reads, so everything that is stored carries one.
import { crc32 } from 'node:zlib';

export const CHECKSUM_BYTES = 4;

/** The CRC-32 of some parts, little-endian, and then the parts. */
export function withChecksum(...parts: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([new Uint8Array(CHECKSUM_BYTES), ...parts]);
  bytes.writeUInt32LE(crc32(bytes.subarray(CHECKSUM_BYTES)));
  return bytes;
}

/** What follows the checksum, or undefined if that fails. */
export function verified(stored: Uint8Array): Buffer | undefined {
  const bytes = Buffer.from(stored.buffer, stored.byteOffset, stored.length);
  const rest = bytes.subarray(CHECKSUM_BYTES);
  return rest.length > 0 && bytes.readUInt32LE() === crc32(rest) ? rest : undefined;
}
