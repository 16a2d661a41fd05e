import { exhausted, type FactflowError } from './errors.js';
import { toAmount, toOptions } from './requests.js';
import { plural } from './text.js';

/** What one database may use. Whatever passes a limit fails, and the rest of the database goes on. */
export interface Limits {
  /** Memory held by facts, indexes, waiting writes and the state of live queries. */
  readonly databaseBytes: number;
  /** The part of that which is on the JavaScript heap: strings, lists, pulled maps and waiting writes. */
  readonly heapBytes: number;
  /** Index probes and rows visited by one operator, for its first evaluation or for one transaction. */
  readonly evaluationWork: number;
  /** Memory that a first evaluation, or one operator in one transaction, may add. */
  readonly evaluationBytes: number;
  /** Rows that a recursion which computes new values may derive at once. Such a recursion need not end. */
  readonly inventedRows: number;
  readonly resultRows: number;
  /** Operations in one transaction. It cannot be raised. */
  readonly transactionOperations: number;
  /** Subscriptions, and queries that wait for an event time. */
  readonly subscriptions: number;
  /** The size of the requests that wait for their turn. */
  readonly queuedBytes: number;
  /** Rows of merged updates that wait for one reader. */
  readonly readerRows: number;
  /** The size of the writes that wait for the frontier. Those that wait for another writer may take half of it. */
  readonly waitingBytes: number;
}

/** The defaults on a machine with memory to spare. A smaller heap or container lowers those that count bytes. */
export const DEFAULT_LIMITS: Limits = {
  databaseBytes: 2 ** 33,
  heapBytes: Infinity,
  evaluationWork: 2e9,
  evaluationBytes: 2 ** 31,
  inventedRows: 5e6,
  resultRows: 1e7,
  transactionOperations: 5e6,
  subscriptions: 1e5,
  queuedBytes: 2 ** 30,
  readerRows: 2e6,
  waitingBytes: 2 ** 30,
};

export function toLimits(input: unknown, defaults = DEFAULT_LIMITS): Limits {
  const given = Object.entries(toOptions(input, Object.keys(DEFAULT_LIMITS))).flatMap(([name, limit]) =>
    limit === undefined ? [] : [[name, toAmount(limit, name, 1)] as const],
  );
  return { ...defaults, ...Object.fromEntries(given) };
}

/** The refusal of something that `passes` a limit, which counts in `unit`. */
export function overLimit(passes: string, limits: Limits, name: keyof Limits, unit: string): FactflowError {
  return exhausted(`${passes} the limit of ${plural(limits[name], unit)} (${name})`);
}

export const MAX_WORKERS = 256;

/** A timer for longer than this goes off at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
