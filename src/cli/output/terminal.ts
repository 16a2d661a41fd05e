import type { Writable } from 'node:stream';
import { toFactflowError } from '../../protocol/errors.js';
import { printable } from '../../protocol/text.js';

/** An output stream, with the properties that it has if it is a terminal. */
export type Stream = Writable & {
  readonly isTTY?: boolean;
  readonly columns?: number;
  readonly rows?: number;
};

const CHUNK_LENGTH = 2 ** 16;

/** A command's standard output and error. If the output pipe is closed, `print` rejects, which ends the command. */
export class Terminal {
  readonly out: Stream;
  readonly #err: Stream;

  constructor(out: Stream, err: Stream) {
    this.out = out;
    this.#err = err;
    // A write error goes to the write's callback, and is also emitted. Without a listener, it would end the process.
    for (const stream of [out, err]) stream.on('error', () => undefined);
  }

  /** Whether a person reads the output as it comes, as opposed to a program or a file. */
  get isScreen(): boolean {
    return this.out.isTTY === true;
  }

  /** Resolves once the stream has accepted the lines, so that a slow reader applies backpressure to the command. */
  async print(lines: Iterable<string>): Promise<void> {
    let chunk = '';
    for (const line of lines) {
      chunk += `${line}\n`;
      if (chunk.length < CHUNK_LENGTH) continue;
      await write(this.out, chunk);
      chunk = '';
    }
    if (chunk !== '') await write(this.out, chunk);
  }

  /** Prints a message on standard error, apart from the result. */
  note(message: string): void {
    write(this.#err, `${printableLines(message).join('\n')}\n`).catch(() => undefined);
  }

  warn(warnings: readonly string[]): void {
    for (const warning of warnings) this.note(`warning: ${printable(warning)}`);
  }

  report(error: unknown): void {
    this.note(`factflow: ${toFactflowError(error).message}`);
  }
}

export function printableLines(text: string): string[] {
  return text.trimEnd().split('\n').map(printable);
}

export function isClosedPipe(error: unknown): boolean {
  return error instanceof Error && (error as NodeJS.ErrnoException).code === 'EPIPE';
}

function write(stream: Stream, text: string): Promise<void> {
  return new Promise((resolve, reject) => stream.write(text, (error) => (error ? reject(error) : resolve())));
}
