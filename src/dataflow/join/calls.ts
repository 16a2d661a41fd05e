// Built-in functions as compiled joins call them: from cells to cells, with inline code for small integers.
import { BUILTINS, OPERAND, Undefined } from '../../language/index.js';
import { type Datum, NO_CELL, REFERENCE } from '../../protocol/index.js';
import type { Context } from '../operator.js';
import type { SourceWriter } from '../kernel/source-writer.js';

/** Text costs one unit of work for each so many characters. */
const CHARACTERS_PER_STEP = 8;

/** What some built-ins come to on any cells, and when their arguments are inline integers. */
const CELL_TESTS: Readonly<Record<string, string | undefined>> = { '=/2': '===', '!=/2': '!==' };
const INTEGER_TESTS: Readonly<Record<string, string | undefined>> = {
  '</2': '<',
  '<=/2': '<=',
  '>/2': '>',
  '>=/2': '>=',
};
const INTEGER_FUNCTIONS: Readonly<Record<string, ((a: string, b: string) => string) | undefined>> = {
  '+/2': (a, b) => `${a} + ${b}`,
  '-/2': (a, b) => `${a} - ${b}`,
  '*/2': (a, b) => `${a} * ${b}`,
  'inc/1': (a) => `${a} + 1`,
  'dec/1': (a) => `${a} - 1`,
};

export interface CallSite {
  readonly name: string;
  /** The names of the arguments in the generated code. */
  readonly cells: readonly string[];
  readonly writer: SourceWriter;
  readonly context: Context;
}

/** An expression for whether a test passes. */
export function writeTest(site: CallSite): string {
  const [a, b] = site.cells;
  const [onCells, onIntegers] = [CELL_TESTS[signature(site)], INTEGER_TESTS[signature(site)]];
  if (onCells) return `${a} ${onCells} ${b}`;
  const general = invoke(site, 'test');
  if (site.name === OPERAND) return `${allInline(site)} || ${general}`;
  return onIntegers ? `${allInline(site)} ? ${a} ${onIntegers} ${b} : ${general}` : general;
}

/** The name of a function's result. The innermost loop continues if there is none. */
export function writeValue(site: CallSite): string {
  const { writer, cells } = site;
  const shortcut = INTEGER_FUNCTIONS[signature(site)];
  let value = invoke(site, 'value');
  if (shortcut) {
    const exact = writer.constant(
      'exact',
      `${allInline(site)} ? ${shortcut(cells[0], cells[1])} : ${REFERENCE}`,
    );
    value = `${exact} < ${REFERENCE} && ${exact} >= ${-REFERENCE} ? ${exact} | 0 : ${value}`;
  }
  const result = writer.constant('result', value);
  writer.line(`if (${result} === ${NO_CELL}) continue;`);
  return result;
}

/** The name of an array of the cells in a function's result. */
export function writeItems(site: CallSite): string {
  return site.writer.constant('list', invoke(site, 'items'));
}

function signature({ name, cells }: CallSite): string {
  return `${name}/${cells.length}`;
}

function allInline({ cells }: CallSite): string {
  return cells.map((cell) => `${cell} < ${REFERENCE}`).join(' && ');
}

function invoke({ name, cells, writer, context }: CallSite, method: 'test' | 'value' | 'items'): string {
  const call = new BoundCall(name, cells.length, context);
  return `(${writer.tuple(cells, call.args)}, ${writer.local('call', call)}.${method}())`;
}

class BoundCall {
  /** The caller puts the arguments here. */
  readonly args: Int32Array;
  readonly #name: string;
  readonly #context: Context;
  readonly #apply: (args: readonly Datum[]) => Datum | Undefined | undefined;
  readonly #data: Datum[];

  constructor(name: string, arity: number, context: Context) {
    this.args = new Int32Array(arity);
    this.#name = name;
    this.#context = context;
    this.#apply = BUILTINS.get(name)!.apply;
    this.#data = Array<Datum>(arity).fill(false);
  }

  test(): boolean {
    const outcome = this.#outcome();
    return outcome !== undefined && outcome !== false;
  }

  /** `NO_CELL` if there is no result. */
  value(): number {
    const outcome = this.#outcome();
    return outcome === undefined ? NO_CELL : this.#context.arrangements.encodeComputed(outcome);
  }

  /** The distinct items of a result that is a list. */
  items(): number[] {
    const { dictionary } = this.#context.arrangements;
    return [...new Set((this.#outcome() as Datum[] | undefined)?.map((item) => dictionary.encode(item)))];
  }

  #outcome(): Datum | undefined {
    const { dictionary, meter } = this.#context.arrangements;
    for (let i = 0; i < this.args.length; i++) {
      const datum = (this.#data[i] = dictionary.decode(this.args[i]));
      if (typeof datum === 'string') meter.spend(Math.floor(datum.length / CHARACTERS_PER_STEP));
    }
    const outcome = this.#apply(this.#data);
    if (!(outcome instanceof Undefined)) return outcome;
    this.#context.warnings.raise(outcome.warningFor(this.#name));
    return undefined;
  }
}
