// Little-endian binary fields. A run of bytes, text or integers is preceded by its length in 4 bytes.

export class ByteWriter {
  #buffer = Buffer.allocUnsafe(256);
  #length = 0;

  byte(value: number): void {
    const at = this.#claim(1);
    this.#buffer[at] = value;
  }

  uint32(value: number): void {
    const at = this.#claim(4);
    this.#buffer.writeUInt32LE(value, at);
  }

  int64(value: bigint): void {
    const at = this.#claim(8);
    this.#buffer.writeBigInt64LE(value, at);
  }

  double(value: number): void {
    const at = this.#claim(8);
    this.#buffer.writeDoubleLE(value, at);
  }

  bytes(value: Uint8Array): void {
    this.uint32(value.length);
    const at = this.#claim(value.length);
    this.#buffer.set(value, at);
  }

  /** As UTF-8. */
  text(value: string): void {
    const length = Buffer.byteLength(value);
    this.uint32(length);
    const at = this.#claim(length);
    this.#buffer.write(value, at);
  }

  int32s(values: Int32Array): void {
    this.uint32(values.length);
    const at = this.#claim(4 * values.length);
    for (let i = 0; i < values.length; i++) this.#buffer.writeInt32LE(values[i], at + 4 * i);
  }

  finish(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }

  /** May replace the buffer. */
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
    return new Uint8Array(this.#buffer.subarray(this.#take(this.uint32()), this.#at));
  }

  text(): string {
    return this.#buffer.toString('utf8', this.#take(this.uint32()), this.#at);
  }

  int32s(): Int32Array {
    const values = new Int32Array(this.uint32());
    for (let i = 0; i < values.length; i++) values[i] = this.#buffer.readInt32LE(this.#take(4));
    return values;
  }

  #take(bytes: number): number {
    return (this.#at += bytes) - bytes;
  }
}
