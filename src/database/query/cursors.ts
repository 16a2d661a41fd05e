// A cursor is a position in a subscription: `LOG-QUERY[FACTORS]-TX`. LOG is the log id, QUERY is a hash of the text and
// the arguments, and FACTORS is a hash of how a factorised result's columns are split into factors.
import { createHash } from 'node:crypto';
import type { Plan } from '../../planner/index.js';
import { describe, invalid, toEdn } from '../../protocol/index.js';
import { outOfRange } from './commit-point.js';
import type { QuerySpec } from './query-spec.js';

const CURSOR = /^([0-9a-f]{16})-([0-9a-f]{16})([0-9a-f]{8})?-(\d{1,15})$/;

/** The log id in the cursors of a database that does not exist yet. The real database accepts them for `tx` 0. */
export function placeholderLogId(database: string): string {
  return hashOf(database, 16);
}

/** The part of a cursor that comes before its `tx`. */
export function cursorPrefix(logId: string, spec: QuerySpec, { factors }: Plan): string {
  return `${logId}-${hashOfSpec(spec)}${factors ? hashOf(JSON.stringify(factors), 8) : ''}-`;
}

/** Returns a cursor's `tx`. Throws unless the cursor is for this query, and has this log id or the placeholder. */
export function readCursor(cursor: string, spec: QuerySpec, logId: string, placeholder?: string): number {
  const [, itsLogId, itsSpec, , tx] = CURSOR.exec(cursor) ?? [];
  if (tx === undefined)
    throw invalid(`${describe(cursor)} is not a cursor: pass the cursor of an update as it came`);
  if (itsLogId !== logId && !(itsLogId === placeholder && tx === '0'))
    throw outOfRange(
      'the cursor is from another history: another database, or this one before it was restored or lost',
    );
  if (itsSpec !== hashOfSpec(spec))
    throw outOfRange('the cursor is from another query, or from one with other arguments');
  return Number(tx);
}

/** Returns a cursor's `tx` without checking the rest, or 0 if the text is not a cursor. */
export function peekTx(cursor: string): number {
  return Number(CURSOR.exec(cursor)?.[4] ?? 0);
}

function hashOfSpec({ text, args, factorised = false }: QuerySpec): string {
  return hashOf(toEdn([text, [...args], factorised]), 16);
}

function hashOf(text: string, digits: number): string {
  return createHash('sha256').update(text).digest('hex').slice(0, digits);
}
