import { quote } from '../../protocol/index.js';
import { KeyColumn } from './key-column.js';
import type { Evidence } from '../inference/type-inference.js';
import type { AttributeType, Change, Mapping } from './row-mapping.js';
import { isSameColumn } from '../column-names.js';
import type { ImportOptions } from '../options.js';
import type { Row, RowSource } from '../rows.js';

/** The mapping for `--edge`: each row becomes a fact that links one entity to another. */
export class EdgeMapping implements Mapping {
  readonly isNumbered = false;
  readonly #from: KeyColumn;
  readonly #to: KeyColumn;
  readonly #attribute: string;
  readonly #unusedColumns: readonly string[];

  constructor(source: RowSource, ends: readonly string[], attribute: string, options: ImportOptions) {
    [this.#from, this.#to] = ends.map((name) => new KeyColumn(name, source.format, options));
    this.#attribute = attribute;
    const used = options.time === undefined ? ends : [...ends, options.time];
    this.#unusedColumns =
      source.header?.filter((name) => !used.some((each) => isSameColumn(name, each))) ?? [];
  }

  observe(row: Row): void {
    this.#from.one(row);
    for (const entity of this.#to.all(row)) this.#to.observe(entity);
  }

  resolve(): Evidence {
    return new Set();
  }

  convert(row: Row): Change[] {
    const from = this.#from.one(row);
    return this.#to.all(row).map((to) => ['add', from, this.#attribute, to]);
  }

  attributes(): AttributeType[] {
    return [{ attribute: this.#attribute, type: `ref (${[...this.#to.types].sort().join(', ')})` }];
  }

  notes(): string[] {
    const unused = this.#unusedColumns.map(quote).join(', ');
    return unused ? [`an edge has only its ends, so this left out ${unused}`] : [];
  }
}
