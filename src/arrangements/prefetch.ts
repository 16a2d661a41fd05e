// A hash probe branches on what it reads, so a loop of probes waits for each cache miss in turn. Prefetching reads the
// same memory first, in loops without such branches, so that the misses overlap. It affects only speed.
import { ENTRY, fold, keepRead, PRINT, type Slots, PREFETCH_COUNT } from '../values/index.js';
import type { Attribute } from './facts.js';
import type { HashIndex } from './hash-index.js';
import { ENTRY_WIDTH, MAX_ROWS, printOf } from './lookups.js';
import type { Relation } from './relation.js';

/** A relation with fewer rows than this is not prefetched, since it stays in the CPU cache anyway. */
const MIN_ROWS = 2 ** 15;

const [ROWS, ENTITIES, VALUES] = [0, 1, 2].map(() => new Int32Array(PREFETCH_COUNT));

/** Prefetches for looking up tuples that lie `width` apart, starting at `from`. Returns the offset where it stopped. */
export function prefetchTuples(
  relation: Relation,
  tuples: Int32Array,
  from: number,
  end: number,
  width: number,
): number {
  const { slots, arity } = relation;
  if (slots.size < MIN_ROWS) return end;
  const to = Math.min(end, from + PREFETCH_COUNT * width);
  let count = 0;
  for (let at = from; at < to; at += width) ROWS[count++] = likelyRow(slots, printOf(tuples, at, arity));
  let any = 0;
  for (let i = 0; i < count; i++) any |= readRow(relation, ROWS[i]);
  keepRead(any);
  return to;
}

/** Prefetches for adding or removing some facts, whose entities and values alternate in `cells`. */
export function prefetchFacts(
  attributes: readonly (Attribute | undefined)[],
  cells: Int32Array,
  count: number,
): void {
  let any = 0;
  for (let i = 0; i < count; i++) {
    const facts = attributes[i]?.facts;
    if (facts === undefined || facts.top < MIN_ROWS) continue;
    const { column, valueIndex } = facts;
    if (valueIndex) any |= readSlot(valueIndex, (VALUES[i] = valueIndex.slots.near(cells[2 * i + 1])));
    if (column) continue;
    const byEntity = facts.byEntity as HashIndex;
    ROWS[i] = likelyRow(facts.slots, fold(cells[2 * i], cells[2 * i + 1]));
    any |= readSlot(byEntity, (ENTITIES[i] = byEntity.slots.near(cells[2 * i])));
  }
  for (let i = 0; i < count; i++) {
    const facts = attributes[i]?.facts;
    if (facts === undefined || facts.top < MIN_ROWS) continue;
    if (facts.valueIndex) any |= readBlock(facts.valueIndex, VALUES[i]);
    if (!facts.column) any |= readRow(facts, ROWS[i]) | readBlock(facts.byEntity as HashIndex, ENTITIES[i]);
  }
  keepRead(any);
}

function readSlot({ slots }: HashIndex, group: number): number {
  return slots.data[group + ENTRY];
}

/** The row in a fingerprint's home slot if the fingerprints match, and otherwise row 0. It has no branch. */
function likelyRow(slots: Slots, print: number): number {
  const at = slots.near(print);
  const entry = slots.data[at + ENTRY];
  return ~entry & (entry >> 31) & -Number(slots.data[at + PRINT] === print);
}

function readRow({ cells, stride, states }: Relation, row: number): number {
  return cells[row * stride] | states[row];
}

/** Reads the last entry of a group's block, or the start of the arena if the group has no block. */
function readBlock({ slots, arena }: HashIndex, group: number): number {
  const start = slots.data[group + ENTRY];
  const last = start + ((slots.data[group + ENTRY + 1] & MAX_ROWS) - 1) * ENTRY_WIDTH;
  return arena.data.length === 0 ? 0 : arena.data[last & (-start >> 31)];
}
