import {
  Client,
  type ClientDuplexStream,
  type ClientReadableStream,
  connectivityState,
  credentials,
  Metadata,
} from '@grpc/grpc-js';
import { FactflowError, invalid, messageOf } from '../../src/protocol/index.js';
import {
  DATABASE_KEY,
  KEEPALIVE_MS,
  keepalive,
  isLoopback,
  loadService,
  type Methods,
  type RequestOf,
  type ResponseOf,
} from '../../src/protocol/wire/index.js';
import { fromStatus } from '../../src/protocol/wire/status.js';
import { type Destination, toToken } from './options.js';

const CONNECT_TIMEOUT_MS = 10_000;
const PING_TIMEOUT_MS = 2000;

/** A channel to one database of one server, with typed calls. */
export class Connection {
  /** For how many milliseconds a call is tried again while the server is away. */
  readonly patience: number;
  /** When the server was first found to be away, unless it has been found since. */
  awaySince: number | undefined;
  readonly #client: Client;
  readonly #destination: Destination;
  readonly #service = loadService();

  private constructor(client: Client, destination: Destination) {
    this.patience = destination.retry;
    this.#client = client;
    this.#destination = destination;
  }

  static async open(destination: Destination): Promise<Connection> {
    const connection = new Connection(createClient(destination), destination);
    if (await becomesReady(connection.#client)) return connection;
    const { address, tls } = destination;
    const cause = tls && (await connection.ping());
    connection.close();
    throw new FactflowError(
      'UNAVAILABLE',
      cause && !cause.includes('ECONNREFUSED')
        ? `cannot connect to ${address} with TLS: ${cause}`
        : `no server answers at ${address}; start one with "factflow serve", or pass tls (--tls) if it uses that`,
    );
  }

  /** Whether a call failed because the server or the way to it went away, or its token ran out and there may be another. */
  isLost(error: unknown): error is FactflowError {
    if (!(error instanceof FactflowError)) return false;
    const { code, message, reason } = error;
    if (reason) return reason === 'TOKEN_EXPIRED' && typeof this.#destination.token === 'function';
    return (
      code === 'UNAVAILABLE' ||
      code === 'CANCELLED' ||
      (code === 'INTERNAL' && message.includes('RST_STREAM'))
    );
  }

  /** Asking starts an attempt to connect, if none is under way. */
  isReady(): boolean {
    const ready = this.#client.getChannel().getConnectivityState(true) === connectivityState.READY;
    this.awaySince = ready ? undefined : (this.awaySince ?? performance.now());
    return ready;
  }

  unary<Name extends keyof Methods>(name: Name, request: RequestOf<Name>): Promise<ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return new Promise((resolve, reject) => {
      this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        this.#metadata(),
        (error, response) => (error ? reject(fromStatus(error)) : resolve(response as ResponseOf<Name>)),
      );
    });
  }

  read<Name extends keyof Methods>(
    name: Name,
    request: RequestOf<Name>,
    deadline = Infinity,
  ): ClientReadableStream<ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return this.#client.makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      this.#metadata(),
      { deadline },
    );
  }

  duplex<Name extends keyof Methods>(name: Name): ClientDuplexStream<RequestOf<Name>, ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return this.#client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, this.#metadata());
  }

  /** Resolves after one round trip, or with why that failed. The server has then read all that was sent before. */
  ping(): Promise<string | undefined> {
    const same = (bytes: Buffer): Buffer => bytes;
    const options = { deadline: Date.now() + PING_TIMEOUT_MS };
    return new Promise((resolve) => {
      this.#client.makeUnaryRequest(
        '/grpc.health.v1.Health/Check',
        same,
        same,
        Buffer.alloc(0),
        options,
        (error) => resolve(error?.details),
      );
    });
  }

  close(): void {
    this.#client.close();
  }

  #metadata(): Metadata {
    const { database, token } = this.#destination;
    const metadata = new Metadata();
    metadata.set(DATABASE_KEY, database);
    if (token !== undefined)
      metadata.set('authorization', `Bearer ${typeof token === 'function' ? ask(token) : token}`);
    return metadata;
  }
}

function ask(token: () => unknown): string {
  try {
    const given = token();
    if (given instanceof Promise)
      throw new Error('it gave a promise; renew the token apart, and return the latest');
    return toToken(given);
  } catch (error) {
    throw invalid(`the function given as token failed: ${messageOf(error)}`);
  }
}

function createClient({ address, tls }: Destination): Client {
  try {
    return new Client(
      address,
      tls ? credentials.createSsl(tls.ca, tls.key, tls.cert) : credentials.createInsecure(),
      {
        ...keepalive(KEEPALIVE_MS),
        ...(tls?.serverName && { 'grpc.ssl_target_name_override': tls.serverName }),
        'grpc.max_receive_message_length': -1,
        // Otherwise channels to one address share a connection, and its back-off after a failure.
        'grpc.use_local_subchannel_pool': 1,
        'grpc.initial_reconnect_backoff_ms': 100,
        'grpc.max_reconnect_backoff_ms': 400,
        'grpc.enable_http_proxy': isLoopback(address) ? 0 : 1,
        'grpc.enable_retries': 0,
        'grpc.enable_channelz': 0,
      },
    );
  } catch (error) {
    throw invalid(
      `${tls ? 'the TLS certificates and key, or the address, are not valid' : 'the address is not HOST:PORT'}: ${messageOf(error)}`,
    );
  }
}

/** Unlike `waitForReady`, this gives up at the first refusal. */
async function becomesReady(client: Client): Promise<boolean> {
  const channel = client.getChannel();
  const deadline = Date.now() + CONNECT_TIMEOUT_MS;
  for (;;) {
    const state = channel.getConnectivityState(true);
    if (state === connectivityState.READY) return true;
    if (state === connectivityState.TRANSIENT_FAILURE) return false;
    const timedOut = await new Promise((resolve) => channel.watchConnectivityState(state, deadline, resolve));
    if (timedOut) return false;
  }
}
