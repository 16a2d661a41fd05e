import { exhausted, type FactflowError } from './errors.js';
import { toAmount, toOptions } from './requests.js';
import { plural } from './text.js';

/** The resources that one database may use. A call or a live query that exceeds a limit fails, and the others go on. */
export interface Limits {
  /** Memory held by facts, indexes, waiting writes and the state of live queries. */
  readonly databaseBytes: number;
  /** The part of `databaseBytes` that is on the JavaScript heap: waiting writes, and values such as lists and keywords. */
  readonly heapBytes: number;
  /** Index probes and rows visited by one operator, for its first evaluation or for one transaction. */
  readonly evaluationWork: number;
  /** Memory that a first evaluation, or one operator in one transaction, may add. */
  readonly evaluationBytes: number;
  /** Rows that a recursion which computes new values may derive at once. Such a recursion need not end. */
  readonly inventedRows: number;
  readonly resultRows: number;
  /** Operations in one transaction. This limit cannot be raised. */
  readonly transactionOperations: number;
  /** Subscriptions, and queries that wait for an event time. */
  readonly subscriptions: number;
  /** The total size of the requests that are queued for the database. */
  readonly queuedBytes: number;
  /** Rows that are buffered for one slow subscriber, after its updates have been merged. */
  readonly readerRows: number;
  /** The size of the writes that wait for the frontier. Writes that another writer holds back may take half of this. */
  readonly waitingBytes: number;
}

/** The defaults on a machine with memory to spare. A smaller heap or container lowers the byte limits. */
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

/** The error for an exceeded limit. `passes` starts the message, as in "the requests that wait would pass". */
export function overLimit(passes: string, limits: Limits, name: keyof Limits, unit: string): FactflowError {
  return exhausted(`${passes} the limit of ${plural(limits[name], unit)} (${name})`);
}

export const MAX_WORKERS = 256;

/** The longest delay of `setTimeout`. With a longer one, the timer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
