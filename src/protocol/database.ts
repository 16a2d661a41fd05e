import type {
  AttributeDefinition,
  Commit,
  Op,
  QueryOptions,
  QueryResult,
  RegisterOptions,
  Stats,
  SubscribeOptions,
  Subscription,
  TransactOptions,
  ViewDescription,
  ViewOptions,
} from './api.js';
import type { Explanation, ExplainOptions, Fact, Impact, Proof, WhyOptions } from './insight.js';
import type { Writer, WriterDescription, WriterOptions } from './time.js';
import type { Datum } from './values.js';

/** One database, embedded or remote. Calls take effect in the order in which they are made. */
export interface Database {
  defineAttributes(attributes: readonly AttributeDefinition[]): Promise<Commit>;
  registerRules(text: string, options?: RegisterOptions): Promise<Commit>;
  dropRules(names: readonly string[]): Promise<Commit>;
  /** Resolves once the transaction is durable. */
  transact(ops: readonly Op[], options?: TransactOptions): Promise<Commit>;
  /** Opens a source of writes in event time, or takes up the open one of that name. */
  writer(name: string, options?: WriterOptions): Promise<Writer>;
  /** The open writers, and the closed ones that have waiting writes or refusals that nobody has heard. */
  listWriters(): Promise<WriterDescription[]>;
  /** Closes a writer whose own program will not. Its waiting writes still commit. */
  closeWriter(name: string): Promise<Commit>;
  query(text: string, options?: QueryOptions): Promise<QueryResult>;
  /** A fault in the query is thrown when the first update is read. */
  subscribe(text: string, options?: SubscribeOptions): Subscription;
  /** Names a query, which is then kept up to date and stored, with or without readers. */
  createView(name: string, text: string, options?: ViewOptions): Promise<Commit>;
  dropView(name: string): Promise<Commit>;
  listViews(): Promise<ViewDescription[]>;
  queryView(name: string, options?: QueryOptions): Promise<QueryResult>;
  subscribeView(name: string, options?: SubscribeOptions): Subscription;
  /** How a query is or would be evaluated. It evaluates nothing. */
  explain(text: string, options?: ExplainOptions): Promise<Explanation>;
  explainView(name: string, options?: ExplainOptions): Promise<Explanation>;
  /** A proof of one row of a query's result, down to facts. It fails with `NOT_FOUND` if the result has no such row. */
  why(text: string, row: readonly Datum[], options?: WhyOptions): Promise<Proof>;
  /** How views would change if some facts were retracted. It changes nothing. */
  impact(facts: readonly Fact[]): Promise<Impact>;
  /** The bytes of a file for `factflow restore`. It holds the database as it is when the first of them are read. */
  backup(): AsyncIterable<Uint8Array>;
  stats(): Promise<Stats>;
  /** Finishes the calls already made, ends subscriptions and releases everything. */
  close(): Promise<void>;
}

export interface DatabaseDescription {
  name: string;
  /** Whether it is in memory. */
  loaded: boolean;
}

/** A database on a server, which may have others. */
export interface RemoteDatabase extends Database {
  /** Those that the token reaches. */
  listDatabases(): Promise<DatabaseDescription[]>;
  /** Whether this database has been created, which its first write does. Until then it answers as an empty one. */
  exists(): Promise<boolean>;
  /** Deletes this database and ends its calls. Its next write starts an empty one. */
  dropDatabase(): Promise<void>;
}
