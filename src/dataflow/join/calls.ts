// Writes a join's function calls. Arithmetic and comparisons on integers, doubles and instants are generated inline, and
// build no object. Other functions and other values go through a `BoundCall`.
import type { ResourceScope } from '../../arrangements/index.js';
import { type Call, type Case, OPERAND } from '../../language/index.js';
import { NO_CELL, REFERENCE } from '../../protocol/index.js';
import type { SourceWriter } from '../kernel/source-writer.js';
import type { Context } from '../operator.js';
import type { Bindings, Value } from './bindings.js';
import { BoundCall, type CallHost } from '../kernel/bound-call.js';

const EQUALITIES: Readonly<Record<string, string | undefined>> = { '=': '===', '!=': '!==' };
const COMPARISONS = ['<', '<=', '>', '>='];
const OPERATORS = ['+', '-', '*', '/'];
/** Tests and functions of one number, as the code that follows that number. */
const SIGN_TESTS: Readonly<Record<string, string | undefined>> = {
  'pos?': '> 0',
  'neg?': '< 0',
  'zero?': '=== 0',
  [OPERAND]: '< Infinity',
};
const STEPS: Readonly<Record<string, string | undefined>> = { inc: '+ 1', dec: '- 1' };
/** Below this magnitude, arithmetic on doubles gives what the built-in function does. */
const EXACT = 2 ** 53;

export class CallWriter {
  readonly #writer: SourceWriter;
  readonly #bindings: Bindings;
  readonly #host: CallHost;

  constructor(
    writer: SourceWriter,
    bindings: Bindings,
    { arrangements, warnings }: Context,
    scope: ResourceScope,
  ) {
    [this.#writer, this.#bindings] = [writer, bindings];
    this.#host = {
      dictionary: arrangements.dictionary,
      meter: arrangements.meter,
      encodeComputed: (datum) => arrangements.encodeComputed(datum),
      warn: (text) => warnings.raise(text),
      allocate: (length) => scope.memory.allocate(Int32Array, length),
    };
  }

  /** Writes a call with at most one result. The innermost loop continues if the call fails. */
  write(call: Call): void {
    const { name, result, negated, cases } = call;
    const args = call.terms.map((term) => this.#bindings.valueOf(term));
    if (cases) this.#cases(call, args, cases);
    else if (result) this.#bindings.unify(result, this.#arithmetic(name, args) ?? this.#value(name, args));
    else this.#writer.line(`if (${negated ? '' : '!'}(${this.#test(name, args)})) continue;`);
  }

  /** The name of an array of the cells in a function's result. */
  items({ name, terms }: Call): string {
    const args = terms.map((term) => this.#bindings.valueOf(term));
    return this.#writer.constant('list', this.#invoke(name, args, 'items'));
  }

  /** An expression for whether a test passes. */
  #test(name: string, args: readonly Value[]): string {
    const bindings = this.#bindings;
    if (EQUALITIES[name] && args.length === 2)
      return args.map((arg) => bindings.cellOf(arg)).join(` ${EQUALITIES[name]} `);
    if (SIGN_TESTS[name]) return this.#testDouble(bindings.doubleOf(args[0]), SIGN_TESTS[name], name, args);
    if (!COMPARISONS.includes(name)) return this.#invoke(name, args, 'test');
    return args
      .slice(1)
      .map((b, i) => `(${this.#compare(name, args[i], b)})`)
      .join(' && ');
  }

  #compare(name: string, a: Value, b: Value): string {
    const bindings = this.#bindings;
    if (a.double ?? b.double)
      return this.#testDouble(`${bindings.doubleOf(a)} - ${bindings.doubleOf(b)}`, `${name} 0`, name, [a, b]);
    const general = this.#testDouble(
      `difference(${bindings.entries}, ${a.cell}, ${b.cell})`,
      `${name} 0`,
      name,
      [a, b],
    );
    return `${a.cell} < ${REFERENCE} && ${b.cell} < ${REFERENCE} ? ${a.cell} ${name} ${b.cell} : ${general}`;
  }

  /** Tests a double, or calls the built-in function if the double is NaN. */
  #testDouble(expression: string, test: string, name: string, args: readonly Value[]): string {
    const double = this.#writer.variable('double', '0');
    return `(${double} = ${expression}) === ${double} ? ${double} ${test} : ${this.#invoke(name, args, 'test')}`;
  }

  #arithmetic(name: string, args: readonly Value[]): Value | undefined {
    const [writer, bindings] = [this.#writer, this.#bindings];
    if (!STEPS[name] && !(OPERATORS.includes(name) && args.length > 1)) return undefined;
    const [first, ...others] = args.map((arg) => bindings.doubleOf(arg));
    const double = writer.variable('double', first);
    const isExact = `${double} < ${EXACT} && ${double} > ${-EXACT}`;
    (STEPS[name] ? [STEPS[name]] : others.map((other) => `${name} ${other}`)).forEach((step, i) =>
      writer.line(`${double} = ${i > 0 ? `(${isExact} ? ${double} : NaN)` : double} ${step};`),
    );
    const cell = writer.variable('result', String(NO_CELL));
    writer.open(`if (!(${isExact}))`);
    writer.line(`if ((${cell} = ${this.#invoke(name, args, 'value')}) === ${NO_CELL}) continue;`);
    writer.line(`${double} = ${bindings.doubleOf({ cell })};`);
    writer.close();
    return { cell, double };
  }

  #value(name: string, args: readonly Value[]): Value {
    const cell = this.#writer.constant('result', this.#invoke(name, args, 'value'));
    this.#writer.line(`if (${cell} === ${NO_CELL}) continue;`);
    return { cell };
  }

  /** Writes an expression. Each case is a loop of at most one iteration, which a failed test continues. */
  #cases({ result, negated }: Call, args: readonly Value[], cases: readonly Case[]): void {
    const [writer, bindings] = [this.#writer, this.#bindings];
    const holds = writer.variable('holds', 'false');
    const outcome = result && {
      cell: writer.variable('result', String(NO_CELL)),
      double: writer.variable('double', '0'),
    };
    for (const { head, body } of cases) {
      bindings.apart(() => {
        writer.open(`for (let once = !${holds}; once; once = false)`);
        args.forEach((arg, i) => bindings.unify(head[i], arg));
        for (const call of body) this.write(call);
        const value = outcome && bindings.valueOf(head[args.length]);
        if (value)
          writer.line(`${outcome.cell} = ${value.cell}; ${outcome.double} = ${bindings.doubleOf(value)};`);
        writer.line(`${holds} = true;`);
        writer.close();
      });
    }
    writer.line(`if (${negated ? '' : '!'}${holds}) continue;`);
    if (outcome) bindings.unify(result, outcome);
  }

  #invoke(name: string, args: readonly Value[], method: 'test' | 'value' | 'items'): string {
    const call = new BoundCall(name, new Int32Array(args.length), this.#host);
    const cells = args.map((arg) => this.#bindings.cellOf(arg));
    return `(${this.#writer.tuple(cells, call.args)}, ${this.#writer.rebuilt(call, { rebuild: 'call', name, args: call.args })}.${method}())`;
  }
}
