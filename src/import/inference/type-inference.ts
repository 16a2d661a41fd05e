// Finds how a column's text is to be read. Each cell strikes out the readings that it does not fit, so the outcome
// holds for the whole column and does not depend on the order of rows. If none is left, the column is text.
import { describe, invalid, plural, toEdn, type Value } from '../../protocol/index.js';
import { DECIMAL_POINT, type Reading } from './cell-parsers.js';

/** What programs write for a missing number or date. In a column of text, NA is Namibia. */
const PLACEHOLDER = /^(n\/?a|#n\/a|null|nil|none|nan|\\N|-{1,2}|[\u2013\u2014?.]|)$/i;
const NUMBER_OR_DATE = /^[-\p{Sc}]{0,2}\p{Nd}+([.,]\p{Nd}+){0,4}( ?\p{Sc})?$|^\d+([-/])\d+\3\d+$/u;

/** The flags, such as `--dates dmy`, that some column of the file has proved right. */
export type Evidence = ReadonlySet<string | undefined>;

interface Cell {
  readonly text: string;
  readonly line: number;
}

export class Inference {
  #readings: readonly Reading[];
  /** A cell for each way in which readings have disagreed. */
  readonly #doubts = new Map<string, Cell>();
  /** The cell that struck out the last reading. */
  #misfit: Cell | undefined;
  #cells = 0;
  /** Cells that fitted, or that look as if they would. */
  #fitting = 0;
  #placeholders = 0;
  #whole = true;
  readonly #isDeclared: boolean;

  constructor(readings: readonly Reading[], isDeclared: boolean) {
    this.#readings = readings;
    this.#isDeclared = isDeclared;
  }

  /** The option that this column proves right, if there is one. */
  get evidence(): string | undefined {
    return this.#readings.length === 1 ? this.#readings[0].option : undefined;
  }

  get type(): string {
    const type = this.#readings[0]?.type ?? 'string';
    return type === 'number' && this.#whole && !this.#isDeclared ? 'integer' : type;
  }

  fits(cell: string): boolean {
    if (this.#readings.length === 0) return true;
    const text = cell.trim();
    return this.#isPlaceholder(text) || this.#readings.some((way) => way.read(text) !== undefined);
  }

  observe(cell: string, line: number): void {
    const text = cell.trim();
    this.#cells++;
    if (this.#readings.length === 0) {
      if (NUMBER_OR_DATE.test(text)) this.#fitting++;
    } else if (this.#isPlaceholder(text)) {
      this.#placeholders++;
    } else {
      let values = this.#readings.map((reading) => reading.read(text));
      if (values.includes(undefined)) {
        this.#readings = this.#readings.filter((_, i) => values[i] !== undefined);
        values = values.filter((value) => value !== undefined);
      }
      if (values.length > 0 || NUMBER_OR_DATE.test(text)) this.#fitting++;
      if (values.length === 0) return void (this.#misfit = { text, line });
      this.#whole &&= values.every((value) => typeof value === 'bigint' || Number.isInteger(value));
      if (disagree(values)) this.#doubt(values, { text, line });
    }
  }

  /**
   * Picks one reading, or refuses. `evidence` is that of the file's other columns. With `commas` between cells,
   * 1.234 has a decimal point, since those who group digits with points put semicolons there. Where a value
   * is `required`, text is no way out.
   */
  settle(evidence: Evidence, commas: boolean, column: string, value?: 'required'): void {
    if (this.#fitting === 0 && !this.#isDeclared) this.#readings = [];
    const doubt = [...this.#doubts.values()].find(({ text }) =>
      disagree(this.#readings.map((way) => way.read(text))),
    );
    if (!doubt) return;
    const proven = this.#readings.filter(({ option }) => evidence.has(option));
    if (proven.length === 1) return void (this.#readings = proven);
    if (commas && this.#readings[0].option === DECIMAL_POINT && doubt.text.includes('.')) return;
    const choices = this.#readings.map((way) => `${way.option} for ${show(way.read(doubt.text)!)}`);
    throw invalid(
      `line ${doubt.line}: ${describe(doubt.text)} in the column ${column} is ambiguous. ` +
        `Give ${choices.join(', ')}${value ? '' : `, or --type ${column}=string`}`,
    );
  }

  /** Requires `settle`. Null for a placeholder, and undefined for text that does not fit. */
  read(cell: string): Value | null | undefined {
    if (this.#readings.length === 0) return cell;
    const text = cell.trim();
    return this.#isPlaceholder(text) ? null : this.#readings[0].read(text);
  }

  /** Whatever would surprise someone who looked at the first rows. */
  note(column: string): string | undefined {
    if (this.#readings.length > 0 && this.#placeholders > 0)
      return `took ${plural(this.#placeholders, 'cell')} such as NA or null in the column ${column} as empty`;
    if (!this.#misfit || this.#fitting < this.#cells / 2) return undefined;
    const { text, line } = this.#misfit;
    return `the column ${column} is text because of ${describe(text)} on line ${line}; --type changes that`;
  }

  #isPlaceholder(text: string): boolean {
    const { type } = this.#readings[0];
    return type !== 'ref' && type !== 'keyword' && PLACEHOLDER.test(text);
  }

  #doubt(values: readonly (Value | undefined)[], cell: Cell): void {
    const numbers = values.map(Number);
    const pattern = numbers.map((number) => numbers.indexOf(number)).join();
    if (!this.#doubts.has(pattern)) this.#doubts.set(pattern, cell);
  }
}

/** Only numbers and dates have several readings. */
function disagree(values: readonly (Value | undefined)[]): boolean {
  return values.some((value, i) => i > 0 && Number(value) !== Number(values[0]));
}

function show(value: Value): string {
  return value instanceof Date ? value.toISOString().slice(0, 10) : toEdn(value);
}
