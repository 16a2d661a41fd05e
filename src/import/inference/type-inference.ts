// Infers a column's type by elimination. Each cell removes the candidate parsers that reject it, so the result holds
// for the whole column and does not depend on the order of rows. If no parser remains, the column is text.
import { describe, invalid, plural, toEdn, type Value } from '../../protocol/index.js';
import { DECIMAL_POINT, type CellParser } from './cell-parsers.js';

/** A placeholder stands for a missing value, such as a number or date. A text column keeps it: NA may be Namibia. */
const PLACEHOLDER = /^(n\/?a|#n\/a|null|nil|none|nan|\\N|-{1,2}|[\u2013\u2014?.]|)$/i;
const NUMBER_OR_DATE = /^[-\p{Sc}]{0,2}\p{Nd}+([.,]\p{Nd}+){0,4}( ?\p{Sc})?$|^\d+([-/])\d+\3\d+$/u;

/** The flags, such as `--dates dmy`, whose notation is the only one that fits some column of the file. */
export type Evidence = ReadonlySet<string | undefined>;

interface Cell {
  readonly text: string;
  readonly line: number;
}

export class TypeInference {
  #parsers: readonly CellParser[];
  /** One example cell for each combination of parsers that have given different values for the same text. */
  readonly #ambiguities = new Map<string, Cell>();
  /** The cell that eliminated the last parser. */
  #mismatch: Cell | undefined;
  #cells = 0;
  /** Counts the cells that a parser accepted, or that look like a number or a date. */
  #fitting = 0;
  #placeholders = 0;
  #whole = true;
  readonly #isDeclared: boolean;

  constructor(parsers: readonly CellParser[], isDeclared: boolean) {
    this.#parsers = parsers;
    this.#isDeclared = isDeclared;
  }

  /** The flag, such as `--dates dmy`, of the only remaining parser. It can resolve other, ambiguous columns. */
  get evidence(): string | undefined {
    return this.#parsers.length === 1 ? this.#parsers[0].option : undefined;
  }

  get type(): string {
    const type = this.#parsers[0]?.type ?? 'string';
    return type === 'number' && this.#whole && !this.#isDeclared ? 'integer' : type;
  }

  fits(cell: string): boolean {
    if (this.#parsers.length === 0) return true;
    const text = cell.trim();
    return this.#isPlaceholder(text) || this.#parsers.some((parser) => parser.read(text) !== undefined);
  }

  observe(cell: string, line: number): void {
    const text = cell.trim();
    this.#cells++;
    if (this.#parsers.length === 0) {
      if (NUMBER_OR_DATE.test(text)) this.#fitting++;
    } else if (this.#isPlaceholder(text)) {
      this.#placeholders++;
    } else {
      let values = this.#parsers.map((parser) => parser.read(text));
      if (values.includes(undefined)) {
        this.#parsers = this.#parsers.filter((_, i) => values[i] !== undefined);
        values = values.filter((value) => value !== undefined);
      }
      if (values.length > 0 || NUMBER_OR_DATE.test(text)) this.#fitting++;
      if (values.length === 0) return void (this.#mismatch = { text, line });
      this.#whole &&= values.every((value) => typeof value === 'bigint' || Number.isInteger(value));
      if (disagree(values)) this.#recordAmbiguity(values, { text, line });
    }
  }

  /**
   * Chooses one parser, or throws if the column is ambiguous. `evidence` comes from the file's other columns. If
   * `commas` delimit the cells, 1.234 has a decimal point, because locales that group digits with points delimit with
   * semicolons. If a value is `required`, the error does not suggest importing the column as text.
   */
  resolve(evidence: Evidence, commas: boolean, column: string, value?: 'required'): void {
    if (this.#fitting === 0 && !this.#isDeclared) this.#parsers = [];
    const ambiguous = [...this.#ambiguities.values()].find(({ text }) =>
      disagree(this.#parsers.map((parser) => parser.read(text))),
    );
    if (!ambiguous) return;
    const proven = this.#parsers.filter(({ option }) => evidence.has(option));
    if (proven.length === 1) return void (this.#parsers = proven);
    if (commas && this.#parsers[0].option === DECIMAL_POINT && ambiguous.text.includes('.')) return;
    const choices = this.#parsers.map(
      (parser) => `${parser.option} for ${show(parser.read(ambiguous.text)!)}`,
    );
    throw invalid(
      `line ${ambiguous.line}: ${describe(ambiguous.text)} in the column ${column} is ambiguous. ` +
        `Give ${choices.join(', ')}${value ? '' : `, or --type ${column}=string`}`,
    );
  }

  /** Call `resolve` first. Returns null for a placeholder, and undefined for text that the parser rejects. */
  read(cell: string): Value | null | undefined {
    if (this.#parsers.length === 0) return cell;
    const text = cell.trim();
    return this.#isPlaceholder(text) ? null : this.#parsers[0].read(text);
  }

  /** Returns a note for the user if placeholders were dropped, or if a minority of cells made the column text. */
  note(column: string): string | undefined {
    if (this.#parsers.length > 0 && this.#placeholders > 0)
      return `took ${plural(this.#placeholders, 'cell')} such as NA or null in the column ${column} as empty`;
    if (!this.#mismatch || this.#fitting < this.#cells / 2) return undefined;
    const { text, line } = this.#mismatch;
    return `the column ${column} is text because of ${describe(text)} on line ${line}; --type changes that`;
  }

  #isPlaceholder(text: string): boolean {
    const { type } = this.#parsers[0];
    return type !== 'ref' && type !== 'keyword' && PLACEHOLDER.test(text);
  }

  #recordAmbiguity(values: readonly (Value | undefined)[], cell: Cell): void {
    const numbers = values.map(Number);
    const pattern = numbers.map((number) => numbers.indexOf(number)).join();
    if (!this.#ambiguities.has(pattern)) this.#ambiguities.set(pattern, cell);
  }
}

/** Comparing the values as numbers is enough, because only numbers and dates have several parsers. */
function disagree(values: readonly (Value | undefined)[]): boolean {
  return values.some((value, i) => i > 0 && Number(value) !== Number(values[0]));
}

function show(value: Value): string {
  return value instanceof Date ? value.toISOString().slice(0, 10) : toEdn(value);
}
