import {
  closed,
  type Commit,
  type Database,
  FactflowError,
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
} from '../../src/protocol/index.js';
import {
  decodeRows,
  DEFAULT_ADDRESS,
  encodeAttribute,
  encodeOperations,
  encodeValue,
  mapValues,
  type RequestOf,
} from '../../src/protocol/wire/index.js';
import { type CallKind, CallOrder } from './call-order.js';
import { Connection } from './connection.js';
import { Responses } from './responses.js';
import { RemoteSubscription } from './subscription.js';
import { TransactionStream } from './transaction-stream.js';

export interface ConnectOptions {
  /** `HOST:PORT`. The default is `127.0.0.1:7411`. */
  readonly address?: string;
  /** The default is `default`. A database exists from its first use. */
  readonly database?: string;
}

/** Connects to a server. It fails with `UNAVAILABLE` if none answers. */
export async function connect(options?: ConnectOptions): Promise<Database> {
  const { address = DEFAULT_ADDRESS, database } = toOptions(options, ['address', 'database']);
  return new RemoteDatabase(
    await Connection.open(toText(address, 'address', 1024), toDatabaseName(database)),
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

  async query(text: unknown, options?: unknown): Promise<QueryResult> {
    const checked = toQueryRequest(text, options);
    const request = { text: checked.text, args: checked.args.map(encodeValue), packed: true };
    return this.#run('read', async () => {
      const responses = new Responses(this.#connection.read('Query', request));
      const rows: Row[] = [];
      for (let chunk; (chunk = await responses.next());) {
        decodeRows(chunk.packedRows, rows);
        if (!chunk.more)
          return { tx: Number(chunk.tx), columns: chunk.columns, rows, warnings: chunk.warnings };
      }
      throw new FactflowError('UNAVAILABLE', 'the server ended the result too soon');
    });
  }

  subscribe(text: unknown, options?: unknown): Subscription {
    const subscription: RemoteSubscription = new RemoteSubscription((cancel) => {
      if (!this.#subscriptions.delete(subscription) || this.#closing) return cancel();
      // gRPC does not acknowledge a cancellation, and a later call could overtake it.
      return this.#order.run('read', () => cancel().then(() => this.#connection.ping()));
    });
    subscription.awaits(this.#start(subscription, text, options));
    return subscription;
  }

  async stats(): Promise<Stats> {
    return mapValues(await this.#run('read', () => this.#connection.unary('Stats', {})), Number);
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

  async #start(subscription: RemoteSubscription, text: unknown, options: unknown): Promise<void> {
    const checked = toSubscribeRequest(text, options);
    const request = { ...checked, args: checked.args.map(encodeValue), packed: true };
    this.#subscriptions.add(subscription);
    await this.#run('read', () =>
      subscription.start(() => new Responses(this.#connection.read('Subscribe', request))),
    );
  }

  async #changeSchema<Name extends 'DefineAttributes' | 'RegisterRules' | 'DropRules'>(
    name: Name,
    request: RequestOf<Name>,
  ): Promise<Commit> {
    const { tx } = await this.#run('barrier', () => this.#connection.unary(name, request));
    return { tx: Number(tx) };
  }

  #run<T>(kind: CallKind, call: () => Promise<T>): Promise<T> {
    if (this.#closing) throw closed();
    return this.#order.run(kind, call);
  }
}
