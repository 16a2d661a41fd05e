import { createInterface, type Interface } from 'node:readline';
import type { Readable } from 'node:stream';
import { parseTokenTrees } from '../../language/text/token-tree.js';
import type { Terminal } from '../output/terminal.js';
import { History, HISTORY_SIZE } from './history.js';

/** An entry is one unit of REPL input: a query, rules, a transaction, or a command such as `.help`. */
export interface Entry {
  readonly text: string;
  /** Aborted when the user no longer wants the answer. */
  readonly signal: AbortSignal;
}

/** Reads entries from a terminal. An entry may span several lines, and is complete once its brackets balance. */
export class Prompt implements AsyncIterable<Entry> {
  readonly #terminal: Terminal;
  readonly #name: string;
  readonly #history: History;
  readonly #lines: Interface;
  /** Readline's history. Readline adds single lines to this array, so it is overwritten with complete entries. */
  readonly #recalled: string[];
  #text = '';
  #running: AbortController | undefined;
  #isClosed = false;

  constructor(input: Readable, terminal: Terminal, name: string) {
    this.#terminal = terminal;
    this.#name = name;
    this.#history = new History((message) => terminal.warn([message]));
    this.#recalled = [...this.#history.entries];
    this.#lines = createInterface({
      input,
      output: terminal.out,
      history: this.#recalled,
      historySize: HISTORY_SIZE,
    })
      .on('SIGINT', () => this.#interrupt())
      .on('close', () => {
        this.#isClosed = true;
        this.#running?.abort();
      });
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Entry> {
    this.#terminal.out.write('Enter a query, a rule or a transaction, or .help\n');
    this.#show();
    try {
      for await (const line of this.#lines) {
        this.#text += `${line}\n`;
        if (parseTokenTrees(this.#text).open === '') {
          this.#history.add(this.#text);
          this.#recalled.splice(0, Infinity, ...this.#history.entries);
          this.#running = new AbortController();
          yield { text: this.#text, signal: this.#running.signal };
          [this.#text, this.#running] = ['', undefined];
        }
        this.#show();
      }
      this.#terminal.out.write('\n');
    } finally {
      this.#lines.close();
    }
  }

  #show(): void {
    if (this.#isClosed) return;
    this.#lines.setPrompt(this.#text === '' ? `${this.#name}> ` : '... '.padStart(this.#name.length + 2));
    this.#lines.prompt();
  }

  /** Ctrl-C cancels the running entry, or else discards the typed text. If cancelling hangs, a second Ctrl-C exits. */
  #interrupt(): void {
    if (this.#running?.signal.aborted) {
      this.#lines.close();
      return void process.kill(process.pid, 'SIGINT');
    }
    if (this.#running) return this.#running.abort();
    const wasEmpty = this.#text === '' && this.#lines.line === '';
    this.#lines.write(null, { ctrl: true, name: 'e' });
    this.#lines.write(null, { ctrl: true, name: 'u' });
    this.#terminal.out.write(wasEmpty ? '(.exit or Ctrl-D leaves)\n' : '^C\n');
    this.#text = '';
    this.#show();
  }
}
