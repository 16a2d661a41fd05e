import { type Arrangements, type Attribute, ENTITY, VALUE } from '../../arrangements/index.js';
import type { PullField, PullPattern } from '../../language/index.js';
import { checkDepth, type Datum, type DatumMap, exhausted, isEntity, plural } from '../../protocol/index.js';
import { compareText } from '../../values/index.js';

/** Paths multiply in a graph with many cycles, and each is a map on the JavaScript heap. */
const MAX_PULLED_VALUES = 2_000_000;
/** Roughly what a value takes there, if it is a map in a list. */
const BYTES_PER_VALUE = 128;

/** Told of each read: the entity, and the field read from it, or undefined for all its attributes. */
export type OnRead = (entity: number, field: PullField | undefined) => void;

/** Builds the map of one entity from the present facts. */
export class Pull {
  readonly #arrangements: Arrangements;
  readonly #onRead: OnRead;
  /** The entities from the root down to the one being pulled. */
  readonly #path: number[] = [];
  /** How often each recursive field has been followed on that path. */
  readonly #followed = new Map<PullField, number>();
  #values = 0;

  constructor(arrangements: Arrangements, onRead: OnRead) {
    this.#arrangements = arrangements;
    this.#onRead = onRead;
  }

  entity(entity: number, pattern: PullPattern): DatumMap {
    const entries = new Map<string, Datum>();
    checkDepth(2 * this.#path.push(entity));
    if (pattern.id) entries.set(pattern.idKey ?? ':db/id', this.#arrangements.dictionary.decode(entity));
    if (pattern.wildcard) {
      this.#onRead(entity, undefined);
      for (const attribute of this.#arrangements.attributes()) {
        const isNamed = ({ key, attribute: read, reverse }: PullField): boolean =>
          key === attribute.name || (read === attribute.name && !reverse);
        if (entries.has(attribute.name) || pattern.fields.some(isNamed)) continue;
        const field = { key: attribute.name, attribute: attribute.name, reverse: false };
        this.#field(entity, field, attribute, pattern, entries);
      }
    }
    for (const field of pattern.fields) {
      if (typeof field.nested === 'number' && (this.#followed.get(field) ?? 0) >= field.nested) continue;
      this.#onRead(entity, field);
      this.#field(entity, field, this.#arrangements.attribute(field.attribute)!, pattern, entries);
    }
    this.#path.pop();
    return Object.fromEntries([...entries].sort(([a], [b]) => compareText(a, b)));
  }

  #field(
    entity: number,
    field: PullField,
    attribute: Attribute,
    pattern: PullPattern,
    entries: Map<string, Datum>,
  ): void {
    const { dictionary, meter, heapBudget } = this.#arrangements;
    const { facts } = attribute;
    const rows = (field.reverse ? facts.byValue : facts.byEntity).rows(entity);
    meter.spend(1 + rows.length);
    if ((this.#values += rows.length) > MAX_PULLED_VALUES) {
      throw exhausted(`a pulled entity is larger than the limit of ${plural(MAX_PULLED_VALUES, 'value')}`);
    }
    heapBudget.expect(BYTES_PER_VALUE * rows.length, BYTES_PER_VALUE * this.#values);
    const cells = rows
      .filter((row) => facts.isPresent(row))
      .map((row) => facts.cell(row, field.reverse ? ENTITY : VALUE));
    const values: Datum[] = [];
    for (const cell of cells.sort((a, b) => dictionary.compare(a, b)).slice(0, field.limit)) {
      const value = this.#value(cell, field, pattern);
      if (value !== undefined) values.push(value);
    }
    const single = !field.reverse && attribute.declaration?.cardinality === 'one';
    if (values.length > 0) entries.set(field.key, single ? values[0] : values);
    else if (cells.length === 0 && field.otherwise) entries.set(field.key, field.otherwise.value);
  }

  /** Undefined for an entity that has nothing of what is asked, which is left out. */
  #value(cell: number, field: PullField, enclosing: PullPattern): Datum | undefined {
    const datum = this.#arrangements.dictionary.decode(cell);
    if (field.nested === undefined || !isEntity(datum)) return datum;
    const recursive = typeof field.nested === 'number';
    if (recursive && this.#path.includes(cell)) return { [enclosing.idKey ?? ':db/id']: datum };
    const followed = this.#followed.get(field) ?? 0;
    this.#followed.set(field, followed + 1);
    const map = this.entity(cell, recursive ? enclosing : field.nested);
    this.#followed.set(field, followed);
    return Object.keys(map).length > 0 ? map : undefined;
  }
}
