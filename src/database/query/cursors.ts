import { createHash } from 'node:crypto';
import type { Plan } from '../../planner/index.js';
import { describe, invalid, toEdn } from '../../protocol/index.js';
import type { QuerySpec } from './query-spec.js';
import { outOfRange } from '../history/history.js';

const CURSOR = /^([0-9a-f]{16})-([0-9a-f]{16})([0-9a-f]{8})?-(\d{1,15})$/;

/** The history of a database's placeholder. The real one, once it is created, starts where that ends: at `tx` 0. */
export function placeholderLogId(database: string): string {
  return hashOf(database, 16);
}

/** A cursor is a history, a hash of a spec, a hash of its factors if it has any, and a `tx`. This is all but the `tx`. */
export function cursorPrefix(history: string, spec: QuerySpec, { factors }: Plan): string {
  return `${history}-${hashOfQuestion(spec)}${factors ? hashOf(JSON.stringify(factors), 8) : ''}-`;
}

/** The `tx` of a cursor, which must be of this spec, and of this history or its placeholder's. */
export function readCursor(cursor: string, history: string, spec: QuerySpec, placeholder?: string): number {
  const [, itsHistory, itsQuestion, , tx] = CURSOR.exec(cursor) ?? [];
  if (tx === undefined)
    throw invalid(`${describe(cursor)} is not a cursor: pass the cursor of an update as it came`);
  if (itsHistory !== history && !(itsHistory === placeholder && tx === '0'))
    throw outOfRange(
      'the cursor is from another history: another database, or this one before it was restored or lost',
    );
  if (itsQuestion !== hashOfQuestion(spec))
    throw outOfRange('the cursor is from another query, or from one with other arguments');
  return Number(tx);
}

/** The `tx` that a cursor gives, right or not, or 0. */
export function readTx(cursor: string): number {
  return Number(CURSOR.exec(cursor)?.[4] ?? 0);
}

function hashOfQuestion({ text, args, factorised = false }: QuerySpec): string {
  return hashOf(toEdn([text, [...args], factorised]), 16);
}

function hashOf(text: string, digits: number): string {
  return createHash('sha256').update(text).digest('hex').slice(0, digits);
}
