import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { messageOf, printable } from '../../protocol/index.js';
import { onOneLine } from '../../language/text/token-tree.js';

export const HISTORY_SIZE = 1000;

/** The REPL's history, with each entry on one line. Entries are appended to the file, so two terminals can share it. */
export class History {
  /** The newest entry comes first, which is the order that readline expects. */
  readonly entries: string[] = [];
  readonly #warn: (message: string) => void;
  /** The history file's path. It is '' if history is turned off, or after an error in reading or writing the file. */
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
    // Entries may contain private data, so only the file's owner may read it.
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
