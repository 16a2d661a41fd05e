import { readText } from '../../import/formats/read-text.js';
import {
  type Argument,
  type Commit,
  type Database,
  invalid,
  messageOf,
  type Source,
  suggestion,
} from '../../protocol/index.js';
import { printCommit } from '../commands/common-options.js';
import { printImpact } from '../commands/impact.js';
import { printResult } from '../commands/query.js';
import { printStatus } from '../commands/status.js';
import { printViews, textOfView } from '../commands/views.js';
import { watch } from '../commands/watch.js';
import { printProof, toRow } from '../commands/why.js';
import { headingOf, isQuery } from '../input/heading.js';
import { parseValue } from '../input/json-or-edn.js';
import {
  type TokenTree,
  itemsOf,
  onOneLine,
  print,
  parseTokenTrees,
} from '../../language/text/token-tree.js';
import { parseFacts, parseTransaction } from '../input/transaction.js';
import { updatesOf } from '../live/follow.js';
import { type Format, FORMATS } from '../output/formats.js';
import { isClosedPipe, printableLines, type Terminal } from '../output/terminal.js';
import type { Entry } from './prompt.js';
import { isRules, RuleBook } from './rule-book.js';

const HELP = `A query prints its rows, a rule is registered, and anything else is a transaction.
  [:find ?to :where (reach "ZRH" ?to)]
  [(reach ?a ?b) [?a :flight ?b]]
  [:db/add "ZRH" :flight "JFK"]

.args VALUE...    the arguments of later queries that have :in
.view NAME        print a view's rows; its name also stands for QUERY below
.watch QUERY      keep a result on the screen until Ctrl-C
.explain QUERY    print its plan
.why QUERY ROW    prove one of its rows
.impact FACTS     print how views would change without these facts
.replace RULES    register rules in place of those with their names
.drop NAME...     drop rules
.load FILE        run a file that holds a query, rules or a transaction
.format FORMAT    ${FORMATS.join(', ')}
.views  .status  .help  .exit`;

/** Runs the REPL's entries, and keeps the state between them: the output format, the arguments and the rules. */
export class Interpreter {
  readonly #database: Database;
  readonly #terminal: Terminal;
  readonly #rules: RuleBook;
  #format: Format;
  #args: Argument[] = [];

  constructor(database: Database, terminal: Terminal, format: Format) {
    this.#database = database;
    this.#terminal = terminal;
    this.#rules = new RuleBook(database);
    this.#format = format;
  }

  /** Runs every entry, reporting each error and then continuing. Returns the number of entries that failed. */
  async runAll(entries: AsyncIterable<Entry>): Promise<number> {
    let failures = 0;
    for await (const { text, signal } of entries) {
      const [, name, rest] = /^\s*(\.\S*)(.*)$/s.exec(text) ?? [];
      if (name === '.exit' || name === '.quit') break;
      try {
        await (name ? this.#command(name, rest.trim(), signal) : this.#evaluate(text, signal));
      } catch (error) {
        if (isClosedPipe(error)) throw error;
        this.#terminal.report(error);
        if (messageOf(error).includes('ECONNREFUSED'))
          this.#terminal.note('the server has gone; start it with "factflow serve", and go on here');
        failures++;
      }
    }
    return failures;
  }

  async #evaluate(text: string, signal: AbortSignal): Promise<void> {
    const { forms, open } = parseTokenTrees(text);
    if (onOneLine(text) === '') return;
    if (isQuery(forms[0])) return this.#ask({ text }, text, signal);
    if (typeof forms[0] === 'string' && open === '')
      throw invalid('expected a query, a rule or a transaction; see .help');
    await this.#commit(
      isRules(forms[0]) ? this.#rules.add(text) : this.#database.transact(parseTransaction(text)),
    );
  }

  async #command(name: string, rest: string, signal: AbortSignal): Promise<void> {
    const [database, terminal, format] = [this.#database, this.#terminal, this.#format];
    const words = (): string[] => wordsOf(parseTokenTrees(rest).forms);
    switch (name) {
      case '.help':
        return terminal.print(HELP.split('\n'));
      case '.args':
        return void (this.#args = words().map(parseValue) as Argument[]);
      case '.format':
        if (!FORMATS.includes(rest as Format)) throw invalid(`the formats are ${FORMATS.join(', ')}`);
        return void (this.#format = rest as Format);
      case '.view':
        return this.#ask({ view: rest }, await textOfView(database, rest), signal);
      case '.watch': {
        const text = await this.#textOf(rest);
        return watch(terminal, database, { source: { text }, args: this.#argsFor(text), signal }, format);
      }
      case '.explain': {
        const text = await this.#textOf(rest);
        const plan = await database.explain(text, { args: this.#argsFor(text) });
        return terminal.print(printableLines(plan.text));
      }
      case '.why': {
        const [query = '', ...row] = words();
        const text = await this.#textOf(query);
        const proof = await database.why(text, toRow(row.map(parseValue)), { args: this.#argsFor(text) });
        return printProof(terminal, proof, format === 'table' ? 'tree' : format);
      }
      case '.impact':
        return printImpact(terminal, await database.impact(parseFacts(rest)), format);
      case '.replace':
        return this.#commit(this.#rules.replace(rest));
      case '.drop':
        return this.#commit(this.#rules.drop(words()));
      case '.load':
        if (rest === '' || rest === '-') throw invalid('.load needs the name of a file');
        return this.#evaluate(await readText(rest), signal);
      case '.views':
        return printViews(terminal, await database.listViews(), format);
      case '.status':
        return printStatus(terminal, database, format);
      default:
        throw invalid(
          `unknown command ${name}${suggestion(name, HELP.match(/\.[a-z]+/g)!) || '; see .help'}`,
        );
    }
  }

  /** Reads the result from a subscription's snapshot, because a subscription can be cancelled and a query cannot. */
  async #ask(source: Source, text: string, signal: AbortSignal): Promise<void> {
    const updates = updatesOf(this.#database, { source, args: this.#argsFor(text), signal });
    const columns = [...headingOf(text).columns];
    for await (const { tx, added: rows, warnings } of updates)
      return printResult(this.#terminal, { tx, columns, rows, warnings }, this.#format);
    this.#terminal.note('cancelled');
  }

  async #commit(commit: Promise<Commit>): Promise<void> {
    await printCommit(this.#terminal, await commit, this.#format);
  }

  async #textOf(queryOrView: string): Promise<string> {
    if (queryOrView === '') throw invalid("expected a query or a view's name");
    return /^[[{(';]/.test(queryOrView) ? queryOrView : textOfView(this.#database, queryOrView);
  }

  #argsFor(text: string): Argument[] {
    return itemsOf(parseTokenTrees(text).forms[0]).includes(':in') ? this.#args : [];
  }
}

/** Prints each form as one word. A tag and its string, such as `#inst "2025"`, count as one word. */
function wordsOf(forms: readonly TokenTree[]): string[] {
  const words: string[] = [];
  for (const word of forms.map(print))
    words.push(/^#[a-z]+$/.test(words.at(-1) ?? '') ? `${words.pop()} ${word}` : word);
  return words;
}
