import { plural, printable, type Update } from '../../protocol/index.js';
import type { Heading } from '../input/heading.js';
import { clip, tableLines } from '../output/table.js';
import type { Terminal } from '../output/terminal.js';
import { frontierNote } from '../output/values.js';
import { changeLines } from './change-log.js';
import type { ResultCopy } from './result-copy.js';
import { FirstRows } from './first-rows.js';
import type { Display } from './follow.js';
import { Screen } from './screen.js';

/** This many recent changes are listed under the table, because the changed rows may not fit on the screen. */
const RECENT_CHANGES = 5;
const HEADER_LINES = 2;

/** Shows a result as a table that fills the window. After `close`, the last table stays on the terminal. */
export class LiveTable implements Display {
  readonly #terminal: Terminal;
  readonly #columns: readonly string[];
  readonly #first: FirstRows;
  readonly #warnings = new Set<string>();
  /** The screen is opened on the first update, so that a rejected query does not clear the window. */
  #screen: Screen | undefined;
  #cause = '';
  #frontier: number | undefined;
  #changes: string[] = [];
  #isDown = false;

  constructor(terminal: Terminal, { columns, order }: Heading) {
    this.#terminal = terminal;
    this.#columns = columns;
    this.#first = new FirstRows(order);
  }

  update(update: Update, copy: ResultCopy): void {
    const { tx, snapshot, added, removed, warnings } = update;
    this.#first.apply(update, copy);
    this.#frontier = update.frontier;
    for (const warning of warnings) this.#warnings.add(warning);
    if (snapshot) this.#cause = `at transaction ${tx}`;
    else if (added.length + removed.length > 0) {
      this.#cause = `after transaction ${tx} (+${added.length} -${removed.length})`;
      const some = { added: added.slice(0, RECENT_CHANGES), removed: removed.slice(0, RECENT_CHANGES) };
      this.#changes = [...changeLines(some)];
    }
    this.#screen ??= new Screen(this.#terminal.out, (width, height) => this.#frame(copy, width, height));
    this.#screen.refresh();
  }

  outage(isDown: boolean): void {
    this.#isDown = isDown;
    this.#screen?.refresh();
  }

  close(): void {
    this.#screen?.close();
    this.#terminal.warn([...this.#warnings]);
  }

  #frame(copy: ResultCopy, width: number, height: number): string[] {
    const warnings = [...this.#warnings].slice(-2).map((warning) => `warning: ${printable(warning)}`);
    const notes = [...warnings, ...this.#changes.slice(0, RECENT_CHANGES)].slice(0, Math.floor(height / 3));
    const rows = this.#first.take(Math.max(0, height - HEADER_LINES - notes.length - 2), copy);
    const count = `${rows.length < copy.size ? `first ${rows.length} of ` : ''}${plural(copy.size, 'row')}`;
    const status = `${this.#isDown ? 'waiting for the server; ' : ''}${count} ${this.#cause}${frontierNote(this.#frontier)}`;
    const footer = ['', status, ...notes].map((line) => clip(line, width));
    return [...tableLines(this.#columns, rows, width), ...footer].slice(-height);
  }
}
