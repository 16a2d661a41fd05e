// The dictionary's strings, as UTF-8 in a few large byte arrays, which other threads can read and the garbage collector
// does not visit. A string is a header of four bytes, which has its length and whether it is ASCII, and then its bytes.
import type { Memory } from './memory.js';

/** A string's address is its segment's number times this, plus its offset. The longest string takes 48 MiB. */
const SEGMENT_BYTES = 2 ** 26;
const HEADER_BYTES = 4;
/** Up to this many bytes, a loop in JavaScript is faster than a call into Node. */
const SHORT = 48;
/** Node puts a string of a megabyte outside the heap, where the heap's gauge would miss it. So it is read in pieces. */
const PIECE_BYTES = 2 ** 19;

/** An array for the characters of each length of string that is read without a call into Node. */
const CODES = Array.from({ length: 17 }, (_, length) => Array.from({ length }, () => 0));

/** Reads strings from segments, on any thread. */
export class TextReader {
  readonly segments: Uint8Array[];
  /** A `Buffer` over each segment. */
  readonly #buffers: Buffer[] = [];

  constructor(segments: Uint8Array[]) {
    this.segments = segments;
  }

  read(address: number): string {
    const buffer = this.bufferOf(address);
    const at = offsetOf(address) + HEADER_BYTES;
    const header = headerAt(buffer, at - HEADER_BYTES);
    if (header & 1 && header >> 1 < CODES.length) {
      const codes = CODES[header >> 1];
      for (let i = 0; i < codes.length; i++) codes[i] = buffer[at + i];
      return String.fromCharCode(...codes);
    }
    const [encoding, end] = [header & 1 ? 'latin1' : 'utf8', at + (header >> 1)] as const;
    let [text, from] = ['', at];
    while (end - from > PIECE_BYTES) {
      let to = from + PIECE_BYTES;
      while (isContinuation(buffer[to])) to--;
      text += buffer.toString(encoding, from, (from = to));
    }
    return text + buffer.toString(encoding, from, end);
  }

  /** The bytes that a string takes, without its header. */
  lengthOf(address: number): number {
    return headerAt(this.segments[segmentOf(address)], offsetOf(address)) >> 1;
  }

  equals(address: number, text: string): boolean {
    const bytes = this.segments[segmentOf(address)];
    const at = offsetOf(address) + HEADER_BYTES;
    const header = headerAt(bytes, at - HEADER_BYTES);
    if (header & 1 && header >> 1 !== text.length) return false;
    if (!(header & 1) || text.length > SHORT) return this.read(address) === text;
    for (let i = 0; i < text.length; i++) if (bytes[at + i] !== text.charCodeAt(i)) return false;
    return true;
  }

  /** Compares two strings by code point, which is the order of their bytes. */
  compare(a: number, b: number): number {
    const [left, right] = [this.bufferOf(a), this.bufferOf(b)];
    const [from, to] = [offsetOf(a) + HEADER_BYTES, offsetOf(b) + HEADER_BYTES];
    const [ours, theirs] = [this.lengthOf(a), this.lengthOf(b)];
    for (let i = 0; i < ours && i < theirs; i++) {
      if (i === SHORT) return left.compare(right, to, to + theirs, from, from + ours);
      if (left[from + i] !== right[to + i]) return left[from + i] - right[to + i];
    }
    return ours - theirs;
  }

  protected bufferOf(address: number): Buffer {
    const number = segmentOf(address);
    const bytes = this.segments[number];
    if (this.#buffers[number]?.length === bytes.length) return this.#buffers[number];
    return (this.#buffers[number] = Buffer.from(bytes.buffer, 0, bytes.length));
  }
}

export class TextArena extends TextReader {
  /** The bytes of all the strings that have been written, and of those among them that have been freed. */
  #written = 0;
  #freed = 0;
  /** The first unused offset in the last segment. */
  #top = 0;
  readonly #memory: Memory;

  /** The arena closes `memory` when it is released. */
  constructor(memory: Memory) {
    super([]);
    this.#memory = memory;
  }

  /** Whether so much has been freed that the remaining strings should be copied to a new arena. */
  get isSparse(): boolean {
    return this.#freed > this.#written / 4;
  }

  /** Makes an empty arena read the segments of another, which it never writes to. */
  startAfter(segments: readonly Uint8Array[]): void {
    for (const segment of segments) this.#written += this.segments[this.segments.push(segment) - 1].length;
    this.#top = SEGMENT_BYTES;
  }

  /** Returns the address of a copy of the text. */
  write(text: string): number {
    const length = text.length <= SHORT && isAscii(text) ? text.length : Buffer.byteLength(text);
    const address = this.#allocate(length);
    const [bytes, at] = [this.segments[this.segments.length - 1], offsetOf(address)];
    const header = (length << 1) | Number(length === text.length);
    for (let i = 0; i < HEADER_BYTES; i++) bytes[at + i] = header >> (8 * i);
    if (length > SHORT || length !== text.length)
      this.bufferOf(address).write(text, at + HEADER_BYTES, length);
    else for (let i = 0; i < length; i++) bytes[at + HEADER_BYTES + i] = text.charCodeAt(i);
    return address;
  }

  /** Returns the address of a copy of a string in another arena. */
  copy(from: TextReader, source: number): number {
    const [length, bytes] = [from.lengthOf(source), from.segments[segmentOf(source)]];
    const address = this.#allocate(length);
    const [target, start, at] = [
      this.segments[this.segments.length - 1],
      offsetOf(source),
      offsetOf(address),
    ];
    if (length > SHORT) target.set(bytes.subarray(start, start + HEADER_BYTES + length), at);
    else for (let i = 0; i < HEADER_BYTES + length; i++) target[at + i] = bytes[start + i];
    return address;
  }

  free(address: number): void {
    this.#freed += HEADER_BYTES + this.lengthOf(address);
  }

  release(): void {
    this.#memory.close();
  }

  #allocate(length: number): number {
    const { segments } = this;
    const size = HEADER_BYTES + length;
    if (segments.length === 0 || this.#top + size > SEGMENT_BYTES) {
      segments.push(this.#memory.allocate(Uint8Array, size));
      this.#top = 0;
    }
    const last = segments.length - 1;
    segments[last] = this.#memory.reserve(segments[last], this.#top + size);
    this.#written += size;
    this.#top += size;
    return last * SEGMENT_BYTES + this.#top - size;
  }
}

function segmentOf(address: number): number {
  return (address / SEGMENT_BYTES) | 0;
}

/** An address is a double, for which `%` would be a slow library call. */
function offsetOf(address: number): number {
  return address & (SEGMENT_BYTES - 1);
}

function headerAt(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

/** Whether a byte of UTF-8 is in the middle of a character. */
function isContinuation(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}

function isAscii(text: string): boolean {
  let bits = 0;
  for (let i = 0; i < text.length; i++) bits |= text.charCodeAt(i);
  return bits < 0x80;
}
