// Generates the code that reads arrangements. That code fetches their arrays once a run, and calls plain functions.
import {
  type Column,
  type EntryCache,
  GROUP_WIDTH,
  type HashIndex,
  KEY_STATE,
  NEW,
  OLD,
  type Presence,
  type Relation,
  type Table,
} from '../../arrangements/index.js';
import { ENTRY, type Slots } from '../../values/index.js';
import type { SourceWriter } from './source-writer.js';

/** Expressions for `size` items of `list`, from the offset `start`. */
export interface Run {
  readonly list: string;
  readonly start: string;
  readonly size: string;
}

/** The fields of `Slots` that lookups take. Slots for a key of several cells are never direct-addressed. */
const ANY_MODE = ['data', 'direct', 'capacity', 'origin'] as const;
const SCRAMBLED = ['data', 'capacity', 'origin'] as const;

function fieldsOf(writer: SourceWriter, slots: Slots, fields: readonly (keyof Slots)[]): string {
  return fields.map((field) => writer.field(slots, field)).join(', ');
}

export function cellAt(writer: SourceWriter, table: Table, row: string, offset: number): string {
  return `${writer.field(table, 'cells')}[${row} * ${table.stride} + ${offset}]`;
}

/** An expression for the row of a tuple. Its value is negative if the table lacks the tuple. */
export function rowOf(writer: SourceWriter, table: Table, cells: readonly string[]): string {
  if (cells.length <= 1) return `findSingle(${fieldsOf(writer, table.slots, ANY_MODE)}, ${cells[0] ?? 0})`;
  const common = `${fieldsOf(writer, table.slots, SCRAMBLED)}, ${writer.field(table, 'cells')}, ${table.stride}`;
  return cells.length === 2
    ? `findPair(${common}, ${cells.join(', ')})`
    : `findTuple(${common}, ${cells.length}, ${writer.tuple(cells)}, 0)`;
}

/** Like `rowOf`, but checks the Bloom filter first. For a tuple of two or more cells that is likely to be absent. */
export function filteredRowOf(writer: SourceWriter, table: Table, cells: readonly string[]): string {
  const print = cells.reduce((folded, cell) => `fold(${folded}, ${cell})`);
  const bloomFilter = `${writer.field(table.bloomFilter, 'words')}, ${writer.field(table.bloomFilter, 'shift')}`;
  return `(mayHold(${bloomFilter}, ${print}) ? ${rowOf(writer, table, cells)} : -1)`;
}

/** An expression for the group of a key. Its value is negative if the index lacks the key. */
export function groupOf(writer: SourceWriter, index: HashIndex, key: readonly string[]): string {
  if (key.length === 1) return `seek(${fieldsOf(writer, index.slots, ANY_MODE)}, ${GROUP_WIDTH}, ${key[0]})`;
  const rows = `${writer.field(index.arena, 'data')}, ${writer.field(index.table, 'cells')}, ${index.table.stride}`;
  return `findGroup(${fieldsOf(writer, index.slots, SCRAMBLED)}, ${rows}, ${writer.bind('columns', index.columns)}, ${writer.tuple(key)})`;
}

/** Expressions for a group's entries, which are in its slot or in the arena. */
export function entriesOf(writer: SourceWriter, index: HashIndex, group: string): Run {
  const slots = writer.field(index.slots, 'data');
  // `lone` is computed outside the branch: V8 deoptimises the whole join when code in a branch first runs.
  const lone = writer.constant('lone', `${group} + ${ENTRY}`);
  const start = writer.constant('start', `${slots}[${lone}]`);
  return {
    list: `(${start} < 0 ? ${slots} : ${writer.field(index.arena, 'data')})`,
    start: `(${start} < 0 ? ${lone} : ${start})`,
    size: `groupLength(${slots}, ${group})`,
  };
}

/** Expressions for a cache's entries. The list is built only if the join gets as far as looping over it. */
export function cached(writer: SourceWriter, cache: EntryCache, size: string): Run {
  const list = `(${writer.field(cache, 'entries')} ?? ${writer.local('cache', cache)}.list())`;
  return { list, start: '0', size };
}

/** An expression for an entity's first row in a column. Its value is negative if there is none. */
export function firstRowOf(writer: SourceWriter, column: Column, entity: string): string {
  const window = writer.field(column, 'window');
  const at = writer.constant('at', `(${entity} - ${writer.field(column, 'origin')}) | 0`);
  return `(${at} >= 0 && ${at} < ${window}.length ? ${window}[${at}] - 1 : findSingle(${fieldsOf(writer, column.outside, ANY_MODE)}, ${entity}))`;
}

/** An expression for the row of the value that replaces an entity's first. Its value is negative if there is none. */
export function secondRowOf(writer: SourceWriter, { seconds }: Column, entity: string): string {
  return `findSingle(${fieldsOf(writer, seconds, ANY_MODE)}, ${entity})`;
}

/** An expression for the versions (`OLD`, `NEW`) in which a key has a row. The key must be indexed by a hash index. */
export function stateOfKey(
  writer: SourceWriter,
  presence: Presence,
  relation: Relation,
  key: string,
): string {
  const { touched, keying } = presence;
  const row = writer.constant(
    'row',
    `${writer.field(touched, 'top')} === 0 ? -1 : ${rowOf(writer, touched, [key])}`,
  );
  const listed = keying
    ? `${groupOf(writer, keying.index as HashIndex, [key])} >= 0`
    : `${writer.field(relation, 'listed')} > 0`;
  return `(${row} >= 0 ? ${cellAt(writer, touched, row, touched.arity + KEY_STATE)} : ${listed} ? ${OLD | NEW} : 0)`;
}
