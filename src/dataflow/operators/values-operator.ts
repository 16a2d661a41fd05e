import type { Relation } from '../../arrangements/index.js';
import type { Datum } from '../../protocol/index.js';
import type { Context, Operator } from '../operator.js';

/** Constant rows, such as a collection given as an argument, or parameters, which the engine writes itself. */
export class ValuesOperator implements Operator {
  readonly outputs: readonly Relation[];
  readonly #rows: readonly (readonly Datum[])[];
  readonly #context: Context;

  constructor(arity: number, rows: readonly (readonly Datum[])[], context: Context) {
    this.outputs = [context.scope.relation(arity)];
    this.#rows = rows;
    this.#context = context;
  }

  evaluate(): void {
    const { dictionary, meter } = this.#context.arrangements;
    meter.spend(this.#rows.length);
    for (const row of this.#rows)
      this.outputs[0].add(Int32Array.from(row, (datum) => dictionary.encode(datum)));
  }

  step(): void {}
}
