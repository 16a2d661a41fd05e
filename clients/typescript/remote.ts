import {
  closed,
  type Commit,
  type Database,
  describe,
  FactflowError,
  type GivenSource,
  invalid,
  type Op,
  type QueryResult,
  type Row,
  type Stats,
  type Subscription,
  toBatch,
  toDatabaseName,
  toDeclarations,
  toOptions,
  toQueryRequest,
  toRuleNames,
  toRulesRequest,
  toSubscribeRequest,
  toText,
  toTransactionId,
  toViewName,
  toViewRequest,
  type ViewDescription,
} from '../../src/protocol/index.js';
import {
  decodeRows,
  DEFAULT_ADDRESS,
  encodeAttribute,
  encodeOperations,
  encodeValue,
  mapValues,
  type QueryResponse,
  type RequestOf,
  type SubscribeResponse,
} from '../../src/protocol/wire/index.js';
import { type CallKind, CallOrder } from './call-order.js';
import { Connection } from './connection.js';
import { persist } from './outage.js';
import { type Messages, Responses, unwrapped } from './responses.js';
import { RemoteSubscription } from './subscription.js';
import { TransactionStream } from './transaction-stream.js';

export interface ConnectOptions {
  /** `HOST:PORT`. The default is `127.0.0.1:7411`. */
  readonly address?: string;
  /** The default is `default`. A database exists from its first use. */
  readonly database?: string;
  /**
   * For how many milliseconds calls and subscriptions wait for a server that has gone away, before they fail with
   * `UNAVAILABLE`. The default is 30,000. With 0 they fail at once.
   */
  readonly retry?: number;
}

type SchemaMethod = 'DefineAttributes' | 'RegisterRules' | 'DropRules' | 'CreateView' | 'DropView';

/** Connects to a server. It fails with `UNAVAILABLE` if none answers. */
export async function connect(options?: ConnectOptions): Promise<Database> {
  const {
    address = DEFAULT_ADDRESS,
    database,
    retry = 30_000,
  } = toOptions(options, ['address', 'database', 'retry']);
  if (typeof retry !== 'number' || !(retry >= 0))
    throw invalid(`retry must be a number from 0 up, not ${describe(retry)}`);
  return new RemoteDatabase(
    await Connection.open(toText(address, 'address', 1024), toDatabaseName(database), retry),
  );
}

/** Arguments are checked here too, since the encoder would quietly turn a bad value into a good one. */
class RemoteDatabase implements Database {
  readonly #connection: Connection;
  readonly #transactions: TransactionStream;
  readonly #order = new CallOrder();
  readonly #subscriptions = new Set<Subscription>();
  #closing: Promise<void> | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.#transactions = new TransactionStream(connection);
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
    toBatch(ops);
    const [chunks, id] = [encodeOperations(ops), toTransactionId(options)];
    return this.#run('transact', () => this.#transactions.send(chunks, id));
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
    const { views } = await this.#read(() => this.#connection.unary('ListViews', {}));
    return views.map(({ failure, ...view }) => (failure ? { ...view, failure } : view));
  }

  queryView(view: unknown, options?: unknown): Promise<QueryResult> {
    return this.#query({ view }, options);
  }

  subscribeView(view: unknown, options?: unknown): Subscription {
    return this.#subscribe({ view }, options);
  }

  /** Once it has begun, a backup cannot be resumed. */
  async *backup(): AsyncIterable<Uint8Array> {
    const { responses, first } = await this.#read(async () => {
      const responses = new Responses(this.#connection.read('Backup', {}));
      return { responses, first: await responses.next() };
    });
    try {
      for (let chunk = first; chunk; chunk = await responses.next()) yield chunk.data;
    } finally {
      responses.cancel();
    }
  }

  async stats(): Promise<Stats> {
    return mapValues(await this.#read(() => this.#connection.unary('Stats', {})), Number);
  }

  close(): Promise<void> {
    this.#closing ??= this.#order.run('barrier', async () => {
      const open = [...this.#subscriptions];
      this.#subscriptions.clear();
      await Promise.all(open.map((subscription) => subscription.close()));
      this.#transactions.close();
      this.#connection.close();
    });
    return this.#closing;
  }

  async #query(given: GivenSource, options: unknown): Promise<QueryResult> {
    const { source, args, asOf } = toQueryRequest(given, options);
    const fields = { args: args.map(encodeValue), packed: true, asOf: asOf?.toString() };
    const call = (): Messages<QueryResponse> =>
      'text' in source
        ? new Responses(this.#connection.read('Query', { ...fields, ...source }))
        : unwrapped(
            new Responses(this.#connection.read('QueryView', { ...fields, name: source.view })),
            ({ result }) => result,
          );
    return this.#read(async () => {
      const responses = call();
      const rows: Row[] = [];
      for (let chunk; (chunk = await responses.next());) {
        decodeRows(chunk.packedRows, rows);
        if (!chunk.more)
          return { tx: Number(chunk.tx), columns: chunk.columns, rows, warnings: chunk.warnings };
      }
      throw new FactflowError('UNAVAILABLE', 'the server ended the result too soon');
    });
  }

  #subscribe(source: GivenSource, options: unknown): Subscription {
    const subscription: RemoteSubscription = new RemoteSubscription(this.#connection, (cancel) => {
      if (!this.#subscriptions.delete(subscription) || this.#closing) return cancel();
      // gRPC does not acknowledge a cancellation, and a later call could overtake it.
      return this.#order.run('read', () => cancel().then(() => this.#connection.ping()));
    });
    subscription.awaits(this.#start(subscription, source, options));
    return subscription;
  }

  async #start(subscription: RemoteSubscription, given: GivenSource, options: unknown): Promise<void> {
    const { source, args, after, progress, factorised } = toSubscribeRequest(given, options);
    const fields = { args: args.map(encodeValue), packed: true, progress, factorised, bookmarks: true };
    const call = (after = ''): Messages<SubscribeResponse> =>
      'text' in source
        ? new Responses(this.#connection.read('Subscribe', { ...fields, after, ...source }))
        : unwrapped(
            new Responses(this.#connection.read('SubscribeView', { ...fields, after, name: source.view })),
            ({ update }) => update,
          );
    this.#subscriptions.add(subscription);
    await this.#run('read', () => subscription.start({ after, progress, call }));
  }

  /** Defining something again changes nothing. A drop that finds nothing the second time has had its effect. */
  #changeSchema<Name extends SchemaMethod>(name: Name, request: RequestOf<Name>): Promise<Commit> {
    const connection = this.#connection;
    const attempt = async (resent: boolean): Promise<Commit> => {
      const { tx } = await connection.unary(name, request).catch((error: FactflowError) => {
        if (resent && (error.code === 'NOT_FOUND' || error.reason === 'UNKNOWN_RULE'))
          return connection.unary('Stats', {});
        throw error;
      });
      return { tx: Number(tx) };
    };
    return this.#run('barrier', () => persist(connection, attempt));
  }

  #read<T>(call: () => Promise<T>): Promise<T> {
    return this.#run('read', () => persist(this.#connection, call));
  }

  #run<T>(kind: CallKind, call: () => Promise<T>): Promise<T> {
    if (this.#closing) throw closed();
    return this.#order.run(kind, call);
  }
}
