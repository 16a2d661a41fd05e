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
  /** Opens a source of writes in event time, or attaches to the open writer of that name. */
  writer(name: string, options?: WriterOptions): Promise<Writer>;
  /** Lists the open writers, and the closed writers that still have waiting writes or unacknowledged refusals. */
  listWriters(): Promise<WriterDescription[]>;
  /** Closes a writer by name, as when its program has crashed. The writer's waiting writes still commit. */
  closeWriter(name: string): Promise<Commit>;
  query(text: string, options?: QueryOptions): Promise<QueryResult>;
  /** If the query is invalid, the error is thrown when the first update is read. */
  subscribe(text: string, options?: SubscribeOptions): Subscription;
  /** Names a query, which is then kept up to date and stored, with or without readers. */
  createView(name: string, text: string, options?: ViewOptions): Promise<Commit>;
  dropView(name: string): Promise<Commit>;
  listViews(): Promise<ViewDescription[]>;
  queryView(name: string, options?: QueryOptions): Promise<QueryResult>;
  subscribeView(name: string, options?: SubscribeOptions): Subscription;
  /** Describes the plan that evaluates a query, without running the query. */
  explain(text: string, options?: ExplainOptions): Promise<Explanation>;
  explainView(name: string, options?: ExplainOptions): Promise<Explanation>;
  /** Proves one row of a query's result, down to facts. Fails with `NOT_FOUND` if the result has no such row. */
  why(text: string, row: readonly Datum[], options?: WhyOptions): Promise<Proof>;
  /** Reports how views would change if some facts were retracted, without retracting them. */
  impact(facts: readonly Fact[]): Promise<Impact>;
  /** Streams a file for `factflow restore`. The file holds the database as of the moment its first chunk is read. */
  backup(): AsyncIterable<Uint8Array>;
  stats(): Promise<Stats>;
  /** Finishes the calls already made, ends subscriptions and releases everything. */
  close(): Promise<void>;
}

export interface DatabaseDescription {
  name: string;
  /** Whether the database is in the server's memory. */
  loaded: boolean;
}

/** A connection to one of a server's databases. */
export interface RemoteDatabase extends Database {
  /** Lists the databases that the token gives access to. */
  listDatabases(): Promise<DatabaseDescription[]>;
  /** Whether a first write has created this database. Until then, reads see an empty database. */
  exists(): Promise<boolean>;
  /** Deletes this database and ends its calls. The next write creates a new, empty database. */
  dropDatabase(): Promise<void>;
}
