import type { Arrangements, Attribute, ResourceScope } from '../../arrangements/index.js';
import { type Datum, REFERENCE } from '../../protocol/index.js';
import { type Footprint, isIn } from '../query/footprint.js';
import type { Entry } from './page.js';

/** Undoes or redoes commits in the base arrangements, as one transaction. The caller seals and ends that transaction. */
export class HistoryChanges {
  /** The attributes whose facts or declaration have been written, each with its declaration from before. */
  readonly written = new Map<Attribute, Attribute['declaration']>();
  readonly #arrangements: Arrangements;
  readonly #footprint: Footprint;
  readonly #open: (name: string) => Attribute;
  readonly #fact = new Int32Array(2);

  /** Facts change only in the attributes of the footprint. `scope` retains each attribute that is written. */
  constructor(arrangements: Arrangements, footprint: Footprint, scope: ResourceScope) {
    const known = new Map<string, Attribute>();
    [this.#arrangements, this.#footprint] = [arrangements, footprint];
    this.#open = (name) => {
      if (known.has(name)) return known.get(name)!;
      const attribute = scope.attribute(name);
      known.set(name, attribute);
      this.written.set(attribute, attribute.declaration);
      return attribute;
    };
  }

  /** `entries` are in the order of their commits, here and in `redo`. */
  undo(entries: readonly Entry[]): this {
    for (const entry of entries.toReversed()) this.#apply(entry, 'before');
    return this;
  }

  redo(entries: readonly Entry[]): this {
    for (const entry of entries) this.#apply(entry, 'after');
    return this;
  }

  seal(): Attribute[] {
    for (const { facts } of this.written.keys()) facts.seal();
    return [...this.written.keys()];
  }

  #apply({ schemaChange, changes, values }: Entry, side: 'before' | 'after'): void {
    for (const { name, declaration } of schemaChange?.[side].attributes ?? [])
      this.#open(name).declaration = declaration;
    for (const { attribute, removed, added } of changes) {
      if (!isIn(this.#footprint, attribute)) continue;
      const { facts } = this.#open(attribute);
      const [going, coming] = side === 'after' ? [removed, added] : [added, removed];
      for (let at = 0; at < going.length; at += 2) facts.remove(facts.find(this.#factAt(going, at, values)));
      for (let at = 0; at < coming.length; at += 2) facts.add(this.#factAt(coming, at, values));
      this.#arrangements.meter.spend((going.length + coming.length) / 2);
    }
  }

  #factAt(cells: Int32Array, at: number, values: readonly Datum[]): Int32Array {
    for (let column = 0; column < 2; column++) {
      const cell = cells[at + column];
      this.#fact[column] =
        cell < REFERENCE ? cell : this.#arrangements.dictionary.encode(values[cell - REFERENCE]);
    }
    return this.#fact;
  }
}
