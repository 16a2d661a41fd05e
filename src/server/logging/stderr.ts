import { setTimeout as sleep } from 'node:timers/promises';

/** The most output that is buffered when the reader of standard error falls behind. */
const MAX_WAITING = 2 ** 20;
const FLUSH_MS = 500;

/** Writes to standard error, and drops lines rather than block the server or fill its memory. */
export class Stderr {
  /** How many lines have been dropped since the last line that was written. */
  dropped = 0;

  constructor() {
    // A closed pipe or a full disk would otherwise be an uncaught error.
    process.stderr.on('error', () => undefined);
  }

  write(line: string): void {
    if (process.stderr.writableLength > MAX_WAITING) return void this.dropped++;
    this.dropped = 0;
    process.stderr.write(line);
  }

  /** Waits for buffered lines to be written, for at most `FLUSH_MS`. */
  async flush(): Promise<void> {
    if (process.stderr.writableLength > 0)
      await Promise.race([new Promise((resolve) => process.stderr.write('', resolve)), sleep(FLUSH_MS)]);
  }
}
