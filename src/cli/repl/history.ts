import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { messageOf, printable } from '../../protocol/index.js';
import { onOneLine } from '../../language/text/token-tree.js';

export const HISTORY_SIZE = 1000;

/** Earlier entries, each on one line. The file is appended to, so that two terminals can share it. */
export class History {
  /** The newest comes first, as readline has it. */
  readonly entries: string[] = [];
  readonly #warn: (message: string) => void;
  /** Empty if there is no file, or it has failed. */
  #path: string;

  constructor(
    warn: (message: string) => void,
    path = process.env.FACTFLOW_HISTORY ?? join(homedir(), '.factflow_history'),
  ) {
    this.#warn = warn;
    this.#path = path;
    this.#withFile(() => {
      const lines = existsSync(path) ? readFileSync(path, 'utf8').split(/\r?\n/).filter(Boolean) : [];
      const kept = lines.slice(-HISTORY_SIZE);
      if (lines.length > 2 * HISTORY_SIZE) writeFileSync(path, `${kept.join('\n')}\n`);
      this.entries.push(...kept.map(printable).reverse());
    });
  }

  add(entry: string): void {
    const line = printable(onOneLine(entry).replaceAll('\t', ' '));
    if (line === '' || line === this.entries[0]) return;
    this.entries.unshift(line);
    // Entries hold data, so the file is for its owner alone.
    this.#withFile(() => appendFileSync(this.#path, `${line}\n`, { mode: 0o600 }));
  }

  #withFile(action: () => void): void {
    try {
      if (this.#path !== '') action();
    } catch (error) {
      this.#path = '';
      this.#warn(`history is not kept: ${messageOf(error)}`);
    }
  }
}
