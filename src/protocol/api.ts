// The arguments and results of the methods of `Database`.
import type { Datum, Entity, Keyword, Value } from './values.js';

/** The name of an operation, which may also be written as in Datomic. */
type Verb<Name extends string> = Name | `:db/${Name}`;

export type Op =
  | readonly [Verb<'add'>, Entity, string | Keyword, Value]
  /** Without a value, this retracts all of the entity's values for the attribute. */
  | readonly [Verb<'retract'>, Entity, string | Keyword, Value?]
  | readonly [Verb<'retractEntity'>, Entity]
  /** Compare-and-swap: replaces the expected value by the new one. `null` expects the entity to have no value. */
  | readonly [Verb<'cas'>, Entity, string | Keyword, Value | null, Value]
  | { readonly ':db/id': Entity; readonly [attribute: string]: Value | readonly Value[] };

export const ATTRIBUTE_TYPES = [
  'number',
  'integer',
  'string',
  'boolean',
  'keyword',
  'instant',
  'uuid',
  'bytes',
  'ref',
] as const;

export type AttributeType = (typeof ATTRIBUTE_TYPES)[number];

export interface AttributeDefinition {
  readonly name: string | Keyword;
  /** With `one`, a new value retracts the old. The default is `many`. */
  readonly cardinality?: 'one' | 'many';
  readonly type?: AttributeType;
  /** No two entities may hold the same value. */
  readonly unique?: boolean;
  /**
   * Time to live. Each fact is retracted this many milliseconds after it was last added: in event time if a writer
   * added it, and otherwise by the clock.
   */
  readonly ttl?: number;
}

/** An event time: a whole number of milliseconds that the application chooses. It need not follow any clock. */
export type Time = number | Date;

export type Row = Datum[];

/** What one `:in` binding takes: a value, or nested arrays for the other binding forms. */
export type Argument = Value | readonly Argument[];

export interface Commit {
  readonly tx: number;
}

export interface TransactOptions {
  /** A transaction that repeats an id of the last 24 hours returns the first result and changes nothing. */
  readonly id?: string;
}

export interface RegisterOptions {
  /** Allows a rule that is already registered to be redefined. */
  readonly replace?: boolean;
}

export interface ViewOptions {
  /** With `false`, the view is left out of checkpoints, and is evaluated at each start. */
  readonly checkpoint?: boolean;
}

export interface ViewDescription {
  name: string;
  text: string;
  checkpoint: boolean;
  /** Set if the view has failed and is no longer maintained: the message of that failure. */
  failure?: string;
}

export interface QueryOptions {
  readonly args?: readonly Argument[];
  /** Rules that only this query can call, as if they were in its `:rules`. Not for a view. */
  readonly rules?: string;
  /** Answer as of this `tx`, which must be within the retained history. */
  readonly asOf?: number;
  /**
   * Wait until the frontier has passed this event time, and answer as of that time. The wait does not block later
   * calls.
   */
  readonly through?: Time;
  /** After this many milliseconds, the wait or the work is stopped and the query fails with `DEADLINE_EXCEEDED`. */
  readonly timeout?: number;
  /** Answer as if this transaction had committed. Nothing is changed. */
  readonly with?: readonly Op[];
  /** Answer as if every writer closed now, so that the writes that wait for the frontier are included. */
  readonly tentative?: boolean;
  /** Query the database's own dataflows, arrangements and subscriptions, in place of its facts. */
  readonly system?: boolean;
}

export interface SubscribeOptions {
  readonly args?: readonly Argument[];
  /** As `QueryOptions.rules`. */
  readonly rules?: string;
  /** The `cursor` of an update to the same query. The subscription resumes from that update, without a snapshot. */
  readonly after?: string;
  /** Also deliver an empty update for each transaction that leaves the result as it was. */
  readonly progress?: boolean;
  /** Deliver factors of the result in place of its rows. `FactorisedResult` takes such updates and lists the rows. */
  readonly factorised?: boolean;
  /** As `QueryOptions.tentative`. The updates have no cursor, and start again with a snapshot after a lost connection. */
  readonly tentative?: boolean;
  /** As `QueryOptions.system`. */
  readonly system?: boolean;
}

export interface QueryResult {
  tx: number;
  columns: string[];
  rows: Row[];
  warnings: string[];
  /**
   * The result reflects all that happened before this event time. The field is absent until a writer has been opened.
   */
  frontier?: number;
}

export interface Update {
  tx: number;
  /** An opaque position in the subscription. Pass it as `after` to resume from this update. Empty if tentative. */
  cursor: string;
  /** True if `added` is the whole result, as in the first update. Only a tentative subscription has a second snapshot. */
  snapshot: boolean;
  added: Row[];
  removed: Row[];
  warnings: string[];
  /** As `QueryResult.frontier`. It never decreases from one update to the next. */
  frontier?: number;
  /**
   * Only in the snapshot of a factorised subscription: for each factor, its columns of the result. Each item of `added`
   * and `removed` is then a factor's number, followed by a value for each of those columns.
   */
  factors?: number[][];
}

/** Leaving a `for await` loop closes the subscription too. */
export interface Subscription extends AsyncIterableIterator<Update, undefined> {
  close(): Promise<void>;
}

export interface Stats {
  tx: number;
  facts: number;
  /** The number of indexes, plus tables that have no index. Each attribute has two indexes. */
  arrangements: number;
  arrangedRows: number;
  /** The number of distinct live queries. */
  dataflows: number;
  subscriptions: number;
  /** Memory held by arrangements, the dictionary and waiting writes. */
  bytes: number;
  /** The size of the history that is kept for `asOf` and for cursors. */
  historyBytes: number;
  /** Index probes and rows visited since the database was opened. */
  work: number;
  /** The least frontier of the open writers. The field is absent until a writer has been opened. */
  frontier?: number;
  /** The number of open writers. */
  writers: number;
  /** The number of writes that are durable and will commit when the frontier passes their time. */
  waitingWrites: number;
}
