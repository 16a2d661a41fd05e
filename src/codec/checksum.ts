// LevelDB does not verify its own checksums when it reads, so every stored value carries a checksum of ours.
import { crc32 } from 'node:zlib';

export const CHECKSUM_BYTES = 4;

/** Concatenates the parts, and prefixes their little-endian CRC-32. */
export function withChecksum(...parts: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([new Uint8Array(CHECKSUM_BYTES), ...parts]);
  bytes.writeUInt32LE(crc32(bytes.subarray(CHECKSUM_BYTES)));
  return bytes;
}

/** The bytes after the checksum, or undefined if the checksum does not match. */
export function verified(stored: Uint8Array): Buffer | undefined {
  const bytes = Buffer.from(stored.buffer, stored.byteOffset, stored.length);
  const rest = bytes.subarray(CHECKSUM_BYTES);
  return rest.length > 0 && bytes.readUInt32LE() === crc32(rest) ? rest : undefined;
}
