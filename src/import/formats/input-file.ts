import { randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { type FileHandle, open, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { invalid } from '../../protocol/index.js';
import { Decoder } from './decoder.js';
import { isGzip, STANDARD_INPUT, unreadable } from './read-text.js';

/** Files are read in pieces of this size. Each piece's text is soon garbage, which keeps the heap small. */
const PIECE_BYTES = 2 ** 16;
const SAMPLE_LENGTH = 2 ** 18;

/** A file whose text can be read several times, piece by piece. */
export class InputFile {
  readonly #file: FileHandle;
  readonly #stats: Stats;
  readonly #given: string | undefined;
  #position = 0;
  /** The encoding that the last complete pass detected. */
  encoding: string | undefined;

  private constructor(file: FileHandle, stats: Stats, encoding: string | undefined) {
    this.#file = file;
    this.#stats = stats;
    this.#given = encoding;
  }

  static async open(path: string, encoding?: string): Promise<InputFile> {
    try {
      let file = path === STANDARD_INPUT ? await spool(process.stdin) : await open(path);
      if (!(await file.stat()).isFile()) file = await spool(file.createReadStream());
      return new InputFile(file, await file.stat(), encoding);
    } catch (error) {
      throw unreadable(error);
    }
  }

  /** The fraction of the file that the current pass has read, from 0 to 1. */
  get fraction(): number {
    return this.#position / Math.max(this.#stats.size, 1);
  }

  /** Returns the start of the text, for detecting the format and the layout. */
  async sample(): Promise<string> {
    let sample = '';
    for await (const piece of this.text()) if ((sample += piece).length > SAMPLE_LENGTH) break;
    return sample;
  }

  /** Yields the text in pieces. Line ends are converted to line feeds, and the last line gets one too. */
  async *text(): AsyncGenerator<string> {
    let decoder: Decoder | undefined;
    let held = '';
    try {
      for await (const bytes of await this.#unpacked()) {
        decoder ??= new Decoder(bytes, this.#given);
        const text = held + decoder.write(bytes);
        held = text.endsWith('\r') ? '\r' : '';
        yield withLineFeeds(held ? text.slice(0, -1) : text);
      }
      yield withLineFeeds(`${held}${decoder?.write(Buffer.alloc(0), true) ?? ''}\n`);
      this.encoding = decoder?.encoding;
    } catch (error) {
      throw unreadable(error);
    }
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  async #unpacked(): Promise<AsyncIterable<Buffer>> {
    const { buffer: head } = await this.#file.read(Buffer.alloc(2), 0, 2, 0);
    if (!isGzip(head)) return this.#bytes();
    // The callback can ignore errors, because they also reach the code that iterates over the stream.
    return pipeline(this.#bytes(), createGunzip({ chunkSize: PIECE_BYTES }), () => {});
  }

  async *#bytes(): AsyncGenerator<Buffer> {
    for (let position = 0; position < this.#stats.size;) {
      const piece = Buffer.allocUnsafe(PIECE_BYTES);
      const { bytesRead } = await this.#file.read(piece, 0, PIECE_BYTES, position);
      // Every pass must see the same bytes, or the import would load rows that it has not checked.
      const { size, mtimeMs } = await this.#file.stat();
      if (bytesRead === 0 || size !== this.#stats.size || mtimeMs !== this.#stats.mtimeMs)
        throw invalid('the file changed while it was being read');
      this.#position = position += bytesRead;
      yield piece.subarray(0, bytesRead);
    }
  }
}

function withLineFeeds(text: string): string {
  return text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
}

/** Opens a temporary file and unlinks it at once, so that nothing is left behind however the process ends. */
export async function scratchFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `factflow-${randomUUID()}`);
  const file = await open(path, 'wx+', 0o600);
  await rm(path);
  return file;
}

/** Copies a stream to a temporary file, because an import makes several passes and a pipe can be read only once. */
async function spool(stream: Readable): Promise<FileHandle> {
  const file = await scratchFile();
  try {
    await writeFile(file, stream);
    return file;
  } catch (error) {
    await file.close();
    throw error;
  }
}
