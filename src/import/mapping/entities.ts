import { type Entity, invalid, plural, quote, toAttribute } from '../../protocol/index.js';
import { Column } from './value-column.js';
import { KeyColumn } from './key-column.js';
import type { Evidence } from '../inference/type-inference.js';
import type { AttributeType, Change, Mapping } from './row-mapping.js';
import { ENTITY_KEY, isSameColumn, toName } from '../column-names.js';
import type { ImportOptions } from '../options.js';
import { DuplicateIds } from './duplicate-ids.js';
import { MAX_COLUMNS, Part, type Row, type RowSource } from '../rows.js';

/** The default mapping: each row becomes an entity, and each of its cells becomes a fact. */
export class EntityMapping implements Mapping {
  isNumbered = false;
  readonly #source: RowSource;
  readonly #prefix: string;
  readonly #options: ImportOptions;
  readonly #id: KeyColumn;
  readonly #duplicates = new DuplicateIds();
  readonly #columns = new Map<string, Column>();
  /** Maps a name to its column, or to null if it gives no facts. Several spellings may map to one column. */
  readonly #byName = new Map<string, Column | null>([[ENTITY_KEY, null]]);

  constructor(source: RowSource, prefix: string, options: ImportOptions) {
    this.#source = source;
    this.#prefix = prefix;
    this.#options = options;
    this.#id = new KeyColumn(options.id ?? ENTITY_KEY, source.format, options);
    for (const name of source.header ?? []) this.#column(name);
  }

  observe(row: Row): void {
    const entity = this.#entity(row);
    this.#eachCell(row, (column, cell) => cell instanceof Part || column.check(cell));
    this.#eachCell(row, (column, cell) =>
      cell instanceof Part ? column.observePart() : column.observe(cell, row.line),
    );
    if (entity === undefined) return void (this.isNumbered = true);
    this.#id.observe(entity);
    if (this.#options.id !== undefined) this.#duplicates.observe(entity.toString(), row.line);
  }

  resolve(): Evidence {
    const columns = [...this.#columns.values()];
    const evidence = new Set(columns.map(({ inference }) => inference.evidence));
    for (const { inference, label } of columns)
      inference.resolve(evidence, this.#source.delimiter === ',', label);
    return evidence;
  }

  convert(row: Row, fallback: Entity): Change[] {
    const entity = this.#entity(row) ?? fallback;
    const entityOf = (part?: Part): Entity =>
      part ? `${this.#prefix}/${entity.toString()}${part.path}` : entity;
    const ops: Change[] = [];
    if (this.#options.replace) {
      row.names.forEach((name, i) => {
        const column = this.#column(name);
        if (column) ops.push(['retract', entityOf(row.owners?.[i]), column.attribute]);
      });
    }
    this.#eachCell(row, (column, cell, owner) => {
      const value = cell instanceof Part ? entityOf(cell) : column.read(cell);
      if (value !== null) ops.push(['add', entityOf(owner), column.attribute, value]);
    });
    return ops;
  }

  attributes(): AttributeType[] {
    return [...this.#columns.values()]
      .filter(({ count }) => count > 0)
      .map(({ attribute, type }) => ({ attribute, type }));
  }

  notes(): string[] {
    const notes = [...this.#columns.values()].map(({ count, inference, label }) =>
      count === 0 ? `the column ${label} is empty` : inference.note(label),
    );
    const { count, firstLine, isExact } = this.#duplicates;
    if (count > 0) {
      const rows = `${isExact ? '' : 'at least '}${plural(count, 'row')}`;
      notes.push(`${rows} repeated an id, first on line ${firstLine}; rows with one id are one entity`);
    }
    if (this.#options.id !== undefined && this.#id.types.size > 1) {
      notes.push(
        `the ids are of several types (${[...this.#id.types].sort().join(', ')}); ` +
          'give --type COLUMN=ref for a column of another file that refers to them',
      );
    }
    return notes.filter((note) => note !== undefined);
  }

  #entity(row: Row): Entity | undefined {
    return this.#options.id !== undefined || row.names.includes(ENTITY_KEY) ? this.#id.one(row) : undefined;
  }

  #eachCell(
    { names, values, owners }: Row,
    visit: (column: Column, cell: unknown, owner?: Part) => unknown,
  ): void {
    for (let i = 0; i < names.length; i++) {
      const column = this.#column(names[i]);
      if (column && values[i] !== null) visit(column, values[i], owners?.[i]);
    }
  }

  #column(name: string): Column | null {
    let column = this.#byName.get(name);
    if (column === undefined) this.#byName.set(name, (column = this.#create(name)));
    return column;
  }

  #create(name: string): Column | null {
    const declared = this.#options.type?.findLast(([column]) => isSameColumn(column, name))?.[1];
    if (declared === 'skip') return null;
    if (this.#byName.size > MAX_COLUMNS)
      throw invalid(`the file has more than ${plural(MAX_COLUMNS, 'column')}`);
    if (toName(name) === '')
      throw invalid(`the key ${quote(name)} has no letter or digit to name an attribute by`);
    const attribute = toAttribute(name.startsWith(':') ? name : `:${this.#prefix}/${toName(name)}`);
    const column =
      this.#columns.get(attribute) ??
      new Column(name, attribute, declared, this.#source.format, this.#options);
    this.#columns.set(attribute, column);
    return column;
  }
}
