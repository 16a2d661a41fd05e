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
  fromStatus,
  isLoopback,
  loadService,
  type Methods,
  type RequestOf,
  type ResponseOf,
} from '../../src/protocol/wire/index.js';

const CONNECT_TIMEOUT_MS = 10_000;
const PING_TIMEOUT_MS = 2000;

/** A channel to one database of one server, with typed calls. */
export class Connection {
  /** For how many milliseconds a call is tried again while the server is away. */
  readonly patience: number;
  readonly #client: Client;
  readonly #metadata = new Metadata();
  readonly #service = loadService();

  private constructor(client: Client, database: string, patience: number) {
    this.patience = patience;
    this.#client = client;
    this.#metadata.set(DATABASE_KEY, database);
  }

  static async open(address: string, database: string, patience: number): Promise<Connection> {
    const client = createClient(address);
    if (await becomesReady(client)) return new Connection(client, database, patience);
    client.close();
    throw new FactflowError(
      'UNAVAILABLE',
      `no server answers at ${address}; start one with "factflow serve"`,
    );
  }

  /** Asking starts an attempt to connect, if none is under way. */
  isReady(): boolean {
    return this.#client.getChannel().getConnectivityState(true) === connectivityState.READY;
  }

  unary<Name extends keyof Methods>(name: Name, request: RequestOf<Name>): Promise<ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return new Promise((resolve, reject) => {
      this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        this.#metadata,
        (error, response) => (error ? reject(fromStatus(error)) : resolve(response as ResponseOf<Name>)),
      );
    });
  }

  read<Name extends keyof Methods>(
    name: Name,
    request: RequestOf<Name>,
  ): ClientReadableStream<ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return this.#client.makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      this.#metadata,
    );
  }

  duplex<Name extends keyof Methods>(name: Name): ClientDuplexStream<RequestOf<Name>, ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return this.#client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, this.#metadata);
  }

  /** Resolves after one round trip, or when that fails. The server has then read all that was sent before. */
  async ping(): Promise<void> {
    const same = (bytes: Buffer): Buffer => bytes;
    const options = { deadline: Date.now() + PING_TIMEOUT_MS };
    await new Promise((resolve) => {
      this.#client.makeUnaryRequest(
        '/grpc.health.v1.Health/Check',
        same,
        same,
        Buffer.alloc(0),
        options,
        resolve,
      );
    });
  }

  close(): void {
    this.#client.close();
  }
}

function createClient(address: string): Client {
  try {
    return new Client(address, credentials.createInsecure(), {
      'grpc.max_receive_message_length': -1,
      // Otherwise channels to one address share a connection, and its back-off after a failure.
      'grpc.use_local_subchannel_pool': 1,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 1000,
      'grpc.enable_http_proxy': isLoopback(address) ? 0 : 1,
      'grpc.enable_retries': 0,
      'grpc.enable_channelz': 0,
    });
  } catch (error) {
    throw invalid(`the address is not HOST:PORT: ${messageOf(error)}`);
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
