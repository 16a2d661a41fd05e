import type { Row, Update } from '../../protocol/index.js';
import { csvLines, fieldLines, type Format } from '../output/formats.js';
import type { Terminal } from '../output/terminal.js';
import { asEdn } from '../output/values.js';
import type { Display } from './follow.js';

/** Prints each update as lines of output, without redrawing the screen. */
export class ChangeLog implements Display {
  readonly #terminal: Terminal;
  readonly #format: Format;
  readonly #columns: readonly string[];
  /** Whether the CSV header has a frontier column. Later lines must match the header, even if a frontier appears. */
  #hasFrontier = false;

  constructor(terminal: Terminal, format: Format, columns: readonly string[]) {
    this.#terminal = terminal;
    this.#format = format;
    this.#columns = columns;
  }

  async update(update: Update): Promise<void> {
    this.#terminal.warn(update.warnings);
    if (update.snapshot || update.added.length + update.removed.length > 0)
      await this.#terminal.print(this.#lines(update));
  }

  outage(isDown: boolean): void {
    this.#terminal.note(isDown ? 'the server is away; waiting for it' : 'the server is back');
  }

  close(): void {}

  #lines({ tx, frontier, snapshot, added, removed }: Update): Iterable<string> {
    const [format, { isScreen }] = [this.#format, this.#terminal];
    if (format === 'table') return changeLines({ added, removed });
    const stamp = { tx, ...(frontier !== undefined && { frontier }) };
    if (format !== 'csv') return fieldLines({ ...stamp, snapshot, added, removed }, format, isScreen);
    if (snapshot) this.#hasFrontier = frontier !== undefined;
    const place = this.#hasFrontier ? [tx, frontier ?? ''] : [tx];
    const header = snapshot ? [[...Object.keys(stamp), 'delta', ...this.#columns]] : [];
    const changes = (rows: Row[], delta: number): Row[] => rows.map((row) => [...place, delta, ...row]);
    return csvLines([...header, ...changes(removed, -1), ...changes(added, 1)], isScreen);
  }
}

/** Removals come first, so that a changed row's old version is printed before its new version. */
export function* changeLines({ added, removed }: { added: Row[]; removed: Row[] }): Iterable<string> {
  for (const row of removed) yield `- ${asEdn(row)}`;
  for (const row of added) yield `+ ${asEdn(row)}`;
}
