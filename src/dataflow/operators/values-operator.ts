import type { Arrangements, Relation } from '../../arrangements/index.js';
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
    addRows(this.outputs[0], this.#rows, this.#context.arrangements);
  }

  step(): void {}
}

export function addRows(
  relation: Relation,
  rows: readonly (readonly Datum[])[],
  { dictionary, meter }: Arrangements,
): void {
  const cells = new Int32Array(relation.arity);
  meter.spend(rows.length);
  for (const row of rows) {
    for (let i = 0; i < cells.length; i++) cells[i] = dictionary.encode(row[i]);
    relation.add(cells);
  }
}
