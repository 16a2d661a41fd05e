import { setTimeout as sleep } from 'node:timers/promises';

/** How much may wait for a reader that has fallen behind. */
const MAX_WAITING = 2 ** 20;
const FLUSH_MS = 500;

/** Standard error, as a place that loses lines sooner than hold up the server or fill its memory. */
export class Stderr {
  /** The lines that found no room, since the last one that did. */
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

  /** Gives up on a reader that does not read. */
  async flush(): Promise<void> {
    if (process.stderr.writableLength > 0)
      await Promise.race([new Promise((resolve) => process.stderr.write('', resolve)), sleep(FLUSH_MS)]);
  }
}
