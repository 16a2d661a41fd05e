import {
  closed,
  type Commit,
  type DatabaseDescription,
  type Explanation,
  type Fact,
  type Impact,
  type Proof,
  toExplainRequest,
  toRetraction,
  toWhyRequest,
  type FactflowError,
  type GivenSource,
  type Op,
  type QueryResult,
  type RemoteDatabase,
  type Stats,
  type Subscription,
  toBatch,
  toDeclarations,
  toQueryRequest,
  toRuleNames,
  toRulesRequest,
  toSubscribeRequest,
  toTransactionId,
  toViewName,
  toViewRequest,
  toWriterDescription,
  toWriterName,
  toWriterRequest,
  type WriterStatus,
  type ViewDescription,
  type Writer,
  type WriterDescription,
  WriterHandle,
} from '../../src/protocol/index.js';
import {
  decodeWriterStatus,
  decodeWriter,
  encodeAttribute,
  encodeOperations,
  encodeValue,
  mapValues,
  type RequestOf,
  type SubscribeResponse,
  type TransactStreamRequest,
  type TransactStreamResponse,
} from '../../src/protocol/wire/index.js';
import { type CallKind, CallOrder } from './call-order.js';
import type { Connection } from './connection.js';
import { encodeFact, explain, impact, why } from './insight.js';
import { type ConnectOptions, toDestination } from './options.js';
import { withRetries } from './failover.js';
import { RemoteQuery } from './queries.js';
import { type Messages, unwrapped } from './responses.js';
import { Servers } from './servers.js';
import { RemoteSubscription } from './subscription.js';
import { TransactionStream } from './transaction-stream.js';

type SchemaMethod = 'DefineAttributes' | 'RegisterRules' | 'DropRules' | 'CreateView' | 'DropView';

/** One attempt at a call, which calls `onPlaced` if the server says that later calls can no longer affect it. */
type PlacedAttempt<T> = (connection: Connection, onPlaced: () => void, resent: boolean) => Promise<T>;

/** Connects to a server, or to several that share a log. Rejects with `UNAVAILABLE` if no server answers. */
export async function connect(options?: ConnectOptions): Promise<RemoteDatabase> {
  return new Remote(await Servers.open(toDestination(options)));
}

/** The client checks arguments as the server does, since protobuf would silently coerce a bad value, as 1.5 to 1. */
class Remote implements RemoteDatabase {
  readonly #servers: Servers;
  readonly #transactions: TransactionStream;
  readonly #order = new CallOrder();
  readonly #subscriptions = new Set<Subscription>();
  /** The queries that wait for an event time. */
  readonly #waiting = new Set<RemoteQuery>();
  #closing: Promise<void> | undefined;

  constructor(servers: Servers) {
    this.#servers = servers;
    this.#transactions = new TransactionStream(servers);
  }

  async defineAttributes(attributes: unknown): Promise<Commit> {
    return this.#changeSchema('DefineAttributes', {
      attributes: toDeclarations(attributes).map(encodeAttribute),
    });
  }

  async registerRules(text: unknown, options?: unknown): Promise<Commit> {
    return this.#changeSchema('RegisterRules', toRulesRequest(text, options));
  }

  async dropRules(names: unknown): Promise<Commit> {
    return this.#changeSchema('DropRules', { names: toRuleNames(names) });
  }

  async transact(ops: readonly Op[], options?: unknown): Promise<Commit> {
    const { tx } = await this.#send(encodeOperations(toBatch(ops)), toTransactionId(options));
    return { tx: Number(tx) };
  }

  async writer(given: unknown, options?: unknown): Promise<Writer> {
    const { name, from, lease = 0 } = toWriterRequest(given, options);
    const request = { name, from: from?.toString(), lease: String(lease) };
    const { report } = await this.#idempotent((connection) => connection.unary('OpenWriter', request));
    return new WriterHandle(decodeWriterStatus(report!), {
      write: async (time, ops, identity) => {
        const chunks = encodeOperations(toBatch(ops)).map((chunk) => ({
          ...chunk,
          writer: name,
          time: String(time),
        }));
        return { sequence: Number((await this.#send(chunks, toTransactionId(identity))).sequence) };
      },
      advance: async (time, heard) => {
        const advance = { name, time: String(time), heard: String(heard) };
        return decodeWriterStatus((await this.#send([{ advance }])).report!);
      },
      close: (heard) => this.#closeWriter(name, heard),
    });
  }

  async listWriters(): Promise<WriterDescription[]> {
    const { writers } = await this.#read((connection) => connection.unary('ListWriters', {}));
    return writers.map(decodeWriter).map(toWriterDescription);
  }

  async closeWriter(name: unknown): Promise<Commit> {
    return { tx: (await this.#closeWriter(toWriterName(name), 0)).tx };
  }

  query(text: unknown, options?: unknown): Promise<QueryResult> {
    return this.#query({ text }, options);
  }

  subscribe(text: unknown, options?: unknown): Subscription {
    return this.#subscribe({ text }, options);
  }

  async createView(name: unknown, text: unknown, options?: unknown): Promise<Commit> {
    const { checkpoint, ...request } = toViewRequest(name, text, options);
    return this.#changeSchema('CreateView', { ...request, noCheckpoint: !checkpoint });
  }

  async dropView(name: unknown): Promise<Commit> {
    return this.#changeSchema('DropView', { name: toViewName(name) });
  }

  async listViews(): Promise<ViewDescription[]> {
    const { views } = await this.#read((connection) => connection.unary('ListViews', {}));
    return views.map(({ failure, ...view }) => (failure ? { ...view, failure } : view));
  }

  queryView(view: unknown, options?: unknown): Promise<QueryResult> {
    return this.#query({ view }, options);
  }

  subscribeView(view: unknown, options?: unknown): Subscription {
    return this.#subscribe({ view }, options);
  }

  async explain(text: unknown, options?: unknown): Promise<Explanation> {
    const request = toExplainRequest({ text }, options);
    return this.#read((connection) => explain(connection, request));
  }

  async explainView(view: unknown, options?: unknown): Promise<Explanation> {
    const request = toExplainRequest({ view }, options);
    return this.#read((connection) => explain(connection, request));
  }

  async why(text: unknown, row: unknown, options?: unknown): Promise<Proof> {
    const request = toWhyRequest(text, row, options);
    return this.#read((connection, onPlaced) => why(connection, request, onPlaced));
  }

  async impact(facts: readonly Fact[]): Promise<Impact> {
    toRetraction(facts);
    const messages = facts.map(encodeFact);
    return this.#read((connection, onPlaced) => impact(connection, messages, onPlaced));
  }

  /** Once it has begun, a backup cannot be resumed. */
  async *backup(): AsyncIterable<Uint8Array> {
    const { chunks, first } = await this.#read(async (connection) => {
      const chunks = connection.backup();
      return { chunks, first: await chunks.next() };
    });
    try {
      if (!first.done) yield first.value;
      yield* chunks;
    } finally {
      await chunks.return();
    }
  }

  async stats(): Promise<Stats> {
    return mapValues(await this.#read((connection) => connection.unary('Stats', {})), Number);
  }

  async listDatabases(): Promise<DatabaseDescription[]> {
    return (await this.#read((connection) => connection.unary('ListDatabases', {}))).databases;
  }

  async exists(): Promise<boolean> {
    return (await this.#read((connection) => connection.unary('DatabaseExists', {}))).exists;
  }

  /** The request is never retried, since a retry might drop a new database of the same name. */
  async dropDatabase(): Promise<void> {
    const drop = withRetries(this.#servers, (connection) => connection.unary('DropDatabase', {}), {
      retryMs: 0,
    });
    await this.#run('barrier', async () => {
      await this.#order.answered();
      this.#transactions.close();
      await drop();
      this.#servers.seen.reset();
    });
  }

  close(): Promise<void> {
    this.#closing ??= this.#order.run('barrier', async () => {
      for (const query of this.#waiting) query.cancel();
      const open = [...this.#subscriptions];
      this.#subscriptions.clear();
      await Promise.all(open.map((subscription) => subscription.close()));
      await this.#order.answered();
      this.#transactions.close();
      this.#servers.close();
    });
    return this.#closing;
  }

  async #query(given: GivenSource, options: unknown): Promise<QueryResult> {
    const request = toQueryRequest(given, options);
    const query = new RemoteQuery(this.#servers, request);
    if (request.through === undefined) return this.#run('read', (onPlaced) => query.ask(onPlaced));
    // Later calls must not wait for this query, since they may be what moves the frontier.
    const { result } = await this.#run('read', () => {
      this.#waiting.add(query);
      return Promise.resolve({ result: query.ask().finally(() => this.#waiting.delete(query)) });
    });
    return result;
  }

  #send(chunks: readonly Partial<TransactStreamRequest>[], id?: string): Promise<TransactStreamResponse> {
    const calledAt = performance.now();
    return this.#run('transact', () => this.#transactions.send(chunks, id, calledAt));
  }

  async #closeWriter(name: string, heard: number): Promise<WriterStatus> {
    const request = { name, heard: String(heard) };
    return decodeWriterStatus(
      (await this.#idempotent((connection) => connection.unary('CloseWriter', request))).report!,
    );
  }

  #subscribe(source: GivenSource, options: unknown): Subscription {
    const subscription: RemoteSubscription = new RemoteSubscription(this.#servers, (cancelled) => {
      if (!this.#subscriptions.delete(subscription) || this.#closing) return Promise.resolve();
      // A later call on another stream could overtake the cancellation, so later calls wait for the server's
      // confirmation.
      return this.#order.run('unsubscribe', () => cancelled);
    });
    subscription.setStart(this.#start(subscription, source, options));
    return subscription;
  }

  async #start(subscription: RemoteSubscription, given: GivenSource, options: unknown): Promise<void> {
    const { source, args, after, progress, factorised, tentative, system } = toSubscribeRequest(
      given,
      options,
    );
    const fields = {
      args: args.map(encodeValue),
      packed: true,
      progress,
      factorised,
      tentative,
      system,
      bookmarks: true,
    };
    const call = (connection: Connection, onPlaced: () => void, after = ''): Messages<SubscribeResponse> =>
      'text' in source
        ? connection.read('Subscribe', { ...fields, after, ...source }, { onPlaced })
        : unwrapped(
            connection.read('SubscribeView', { ...fields, after, name: source.view }, { onPlaced }),
            ({ update }) => update!,
          );
    this.#subscriptions.add(subscription);
    const ranking = this.#servers.rankingFor(args);
    await this.#run('read', (onPlaced) =>
      subscription.start({
        after,
        progress,
        ranking,
        call: (connection, cursor) => call(connection, onPlaced, cursor),
      }),
    );
  }

  /**
   * Schema changes are safe to retry: a repeated definition changes nothing, and a retried drop that finds nothing to
   * drop counts as a success.
   */
  #changeSchema<Name extends SchemaMethod>(name: Name, request: RequestOf<Name>): Promise<Commit> {
    const attempt: PlacedAttempt<Commit> = async (connection, onPlaced, resent) => {
      const { tx } = await connection.unary(name, request, onPlaced).catch((error: FactflowError) => {
        if (resent && (error.code === 'NOT_FOUND' || error.reason === 'UNKNOWN_RULE'))
          return connection.unary('Stats', {});
        throw error;
      });
      return { tx: Number(tx) };
    };
    return this.#idempotent(attempt);
  }

  /** Runs a change that is safe to retry, after all earlier calls and before all later ones. */
  #idempotent<T>(call: PlacedAttempt<T>): Promise<T> {
    return this.#retried('barrier', call);
  }

  #read<T>(call: PlacedAttempt<T>): Promise<T> {
    return this.#retried('read', call);
  }

  /** The retry period starts now, even if the call has to wait for earlier ones. */
  #retried<T>(kind: CallKind, call: PlacedAttempt<T>): Promise<T> {
    let placed: () => void;
    const ask = withRetries(this.#servers, (connection, resent) => call(connection, placed, resent));
    return this.#run(kind, (onPlaced) => ((placed = onPlaced), ask()));
  }

  #run<T>(kind: CallKind, call: (onPlaced: () => void) => Promise<T>): Promise<T> {
    if (this.#closing) throw closed();
    return this.#order.run(kind, call);
  }
}
