// Finding rows and groups, as plain functions of arrays and integers. Tables and indexes call them, and so do compiled
// joins, which may run on a thread that has the arrays and nothing else.
import { ENTRY, fold, homeOf, NO_SLOT, PRINT, probe, seek, slotAfter } from '../values/index.js';

export const NO_ROW = -1;
export const MAX_ROWS = 2 ** 27 - 1;
/** The integers in a table's slot (a fingerprint and `~row`) and in an index's slot (see `hash-index.ts`). */
export const [ROW_WIDTH, GROUP_WIDTH] = [2, 3];
/** An entry is a candidate for a join, in two integers: `~row`, then the row's value for the variable being bound. */
export const ENTRY_WIDTH = 2;

/** Tuples always have this one array type, so that V8 keeps the code that reads them monomorphic. */
export type Tuple = Int32Array;

export function printOf(tuple: Tuple, offset: number, arity: number): number {
  let print = arity === 0 ? 0 : tuple[offset];
  for (let i = 1; i < arity; i++) print = fold(print, tuple[offset + i]);
  return print;
}

/** Finds a row in a table of at most one column. The value `a` is its own fingerprint. */
export function findSingle(
  slots: Int32Array,
  direct: boolean,
  capacity: number,
  origin: number,
  a: number,
): number {
  const at = seek(slots, direct, capacity, origin, ROW_WIDTH, a);
  return at === NO_SLOT ? NO_ROW : ~slots[at + ENTRY];
}

/** Finds a row in a table of two columns. If the fingerprint and the first column match, so does the second. */
export function findPair(
  slots: Int32Array,
  capacity: number,
  salt: number,
  cells: Int32Array,
  stride: number,
  a: number,
  b: number,
): number {
  const print = fold(a, b);
  for (let at = homeOf(capacity, salt, print) * ROW_WIDTH; ; at = slotAfter(slots, ROW_WIDTH, at)) {
    const row = ~slots[at + ENTRY];
    if (row === NO_ROW || (slots[at + PRINT] === print && cells[row * stride] === a)) return row;
  }
}

/** Finds a row in a table of two or more columns. If the fingerprint and the other columns match, so does the last. */
export function findTuple(
  slots: Int32Array,
  capacity: number,
  salt: number,
  cells: Int32Array,
  stride: number,
  arity: number,
  tuple: Tuple,
  offset: number,
  print = printOf(tuple, offset, arity),
): number {
  for (let at = homeOf(capacity, salt, print) * ROW_WIDTH; ; at = slotAfter(slots, ROW_WIDTH, at)) {
    const row = ~slots[at + ENTRY];
    if (row === NO_ROW) return row;
    if (slots[at + PRINT] !== print) continue;
    let same = 0;
    while (same < arity - 1 && cells[row * stride + same] === tuple[offset + same]) same++;
    if (same === arity - 1) return row;
  }
}

/** Finds the group of a key in an index on two or more columns. */
export function findGroup(
  slots: Int32Array,
  capacity: number,
  salt: number,
  arena: Int32Array,
  cells: Int32Array,
  stride: number,
  columns: Int32Array,
  key: Tuple,
): number {
  const print = printOf(key, 0, columns.length);
  for (let from = homeOf(capacity, salt, print) * GROUP_WIDTH; ;) {
    const group = probe(slots, GROUP_WIDTH, from, print);
    if (group === NO_SLOT) return group;
    const row = groupRow(slots, arena, group, 0);
    let same = 0;
    while (same < columns.length && cells[row * stride + columns[same]] === key[same]) same++;
    if (same === columns.length) return group;
    from = slotAfter(slots, GROUP_WIDTH, group);
  }
}

export function groupLength(slots: Int32Array, group: number): number {
  return slots[group + ENTRY] < 0 ? 1 : slots[group + ENTRY + 1] & MAX_ROWS;
}

export function groupRow(slots: Int32Array, arena: Int32Array, group: number, position: number): number {
  const start = slots[group + ENTRY];
  return ~(start < 0 ? start : arena[start + position * ENTRY_WIDTH]);
}
