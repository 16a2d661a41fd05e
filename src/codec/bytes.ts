// Little-endian binary fields. A run of bytes, text or integers is preceded by its length in 4 bytes.
// Typed arrays are copied as they lie in memory, so a store cannot be moved to a machine of the other byte order.

/** Text no longer than this is copied faster by a loop than by a call into the runtime. */
const SHORT_TEXT = 40;

export class ByteWriter {
  #buffer = Buffer.allocUnsafe(256);
  #length = 0;

  get length(): number {
    return this.#length;
  }

  byte(value: number): this {
    const at = this.#claim(1);
    this.#buffer[at] = value;
    return this;
  }

  uint32(value: number): this {
    const at = this.#claim(4);
    this.#buffer.writeUInt32LE(value, at);
    return this;
  }

  int64(value: bigint): this {
    const at = this.#claim(8);
    this.#buffer.writeBigInt64LE(value, at);
    return this;
  }

  double(value: number): this {
    const at = this.#claim(8);
    this.#buffer.writeDoubleLE(value, at);
    return this;
  }

  bytes(value: Uint8Array): this {
    return this.uint32(value.length).raw(value);
  }

  /** Writes a string as UTF-8. */
  text(value: string): this {
    if (value.length <= SHORT_TEXT && this.#ascii(value)) return this;
    const length = Buffer.byteLength(value);
    const at = this.uint32(length).#claim(length);
    this.#buffer.write(value, at);
    return this;
  }

  int32s({ length, buffer, byteOffset, byteLength }: Int32Array): this {
    return this.uint32(length).raw(new Uint8Array(buffer, byteOffset, byteLength));
  }

  finish(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }

  /** Writes bytes without their length. */
  raw(bytes: Uint8Array): this {
    const at = this.#claim(bytes.length);
    this.#buffer.set(bytes, at);
    return this;
  }

  /** Writes ASCII text and returns true. For any other text, writes nothing and returns false. */
  #ascii(value: string): boolean {
    const start = this.#length;
    const at = this.uint32(value.length).#claim(value.length);
    const buffer = this.#buffer;
    let seen = 0;
    for (let i = 0; i < value.length; i++) seen |= buffer[at + i] = value.charCodeAt(i);
    if (seen > 0x7f) this.#length = start;
    return seen <= 0x7f;
  }

  /** Reserves `bytes` at the end of the buffer and returns their offset. It may replace `#buffer` with a larger one. */
  #claim(bytes: number): number {
    const at = this.#length;
    if ((this.#length += bytes) > this.#buffer.length) {
      const grown = Buffer.allocUnsafe(Math.max(this.#length, 2 * this.#buffer.length));
      this.#buffer.copy(grown, 0, 0, at);
      this.#buffer = grown;
    }
    return at;
  }
}

export class ByteReader {
  readonly #buffer: Buffer;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get offset(): number {
    return this.#at;
  }

  byte(): number {
    return this.#buffer.readUInt8(this.#take(1));
  }

  uint32(): number {
    return this.#buffer.readUInt32LE(this.#take(4));
  }

  int64(): bigint {
    return this.#buffer.readBigInt64LE(this.#take(8));
  }

  double(): number {
    return this.#buffer.readDoubleLE(this.#take(8));
  }

  bytes(): Uint8Array {
    return new Uint8Array(this.view());
  }

  /** Reads the same field as `bytes` does, without copying it. */
  view(): Uint8Array {
    return this.#buffer.subarray(this.#take(this.uint32()), this.#at);
  }

  text(): string {
    return this.#buffer.toString('utf8', this.#take(this.uint32()), this.#at);
  }

  int32s(): Int32Array {
    const values = new Int32Array(this.uint32());
    new Uint8Array(values.buffer).set(this.#buffer.subarray(this.#take(values.byteLength), this.#at));
    return values;
  }

  #take(bytes: number): number {
    return (this.#at += bytes) - bytes;
  }
}
