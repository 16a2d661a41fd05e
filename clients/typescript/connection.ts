import { setTimeout as sleep } from 'node:timers/promises';
import {
  Client,
  type ClientDuplexStream,
  type ClientUnaryCall,
  connectivityState,
  Metadata,
  type ServiceError,
} from '@grpc/grpc-js';
import { invalid, messageOf } from '../../src/protocol/index.js';
import {
  DATABASE_KEY,
  keepalive,
  isLoopback,
  loadService,
  type Methods,
  PLACED_KEY,
  type ReadMethod,
  type RequestOf,
  type ResponseOf,
  SEEN_KEY,
} from '../../src/protocol/wire/index.js';
import { fromStatus } from '../../src/protocol/wire/status.js';
import { credentialsFor } from './credentials.js';
import { type Destination, toToken } from './options.js';
import { type ReadOptions, ReadStream } from './read-stream.js';
import type { Messages } from './responses.js';
import type { Seen } from './seen.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** The channel to a server that is down is replaced if it has not connected in this time. */
const STALLED_MS = 5000;
const PING_TIMEOUT_MS = 2000;
/** The interval between health checks of a server that is down. */
const PROBE_MS = 500;
/** A `grpc.health.v1.HealthCheckResponse` with the status `SERVING`. */
const SERVING = Buffer.of(0x08, 0x01);

/**
 * A channel to one database of one server, with typed calls. The channel connects on first use. Retries are in
 * `failover.ts`.
 *
 * A server that is stopping, or is cut off from its log, keeps its channel ready and refuses calls. So if the client
 * has several addresses, a server must pass a health check before its first call and after each failure.
 */
export class Connection {
  readonly address: string;
  #client: Client;
  /** When the channel was made, or was last seen to be ready. */
  #readyAt = performance.now();
  readonly #destination: Destination;
  readonly #seen: Seen;
  readonly #isClustered: boolean;
  readonly #service = loadService();
  readonly #checks = new Set<ClientUnaryCall>();
  #reads: ReadStream | undefined;
  #downSince: number | undefined;
  #opening: Promise<boolean> | undefined;
  #tried = false;
  #probing = false;
  #closed = false;

  constructor(address: string, destination: Destination, seen: Seen) {
    this.address = address;
    this.#client = createClient(address, destination);
    this.#destination = destination;
    this.#seen = seen;
    this.#isClustered = destination.addresses.length > 1;
  }

  /** When the server was marked as down, by `performance.now()`. Undefined while the server counts as up. */
  get downSince(): number | undefined {
    return this.#downSince;
  }

  /** Connects, and resolves with whether the server accepts calls. Concurrent callers share one attempt. */
  open(): Promise<boolean> {
    return (this.#opening ??= this.#reach().then((serves) => {
      this.#opening = undefined;
      this.#tried = true;
      if (serves) this.markUp();
      else this.markDown();
      return serves;
    }));
  }

  /** Whether a call can be made without `open`. Also starts to connect, if the channel is idle. */
  isReady(): boolean {
    const ready = this.#client.getChannel().getConnectivityState(true) === connectivityState.READY;
    if (ready) this.#readyAt = performance.now();
    else this.#replaceStalledChannel();
    if (ready && !this.#isClustered) this.markUp();
    return ready && this.#tried;
  }

  markUp(): void {
    this.#downSince = undefined;
  }

  /** Calls prefer the other servers until this server is marked as up again. */
  markDown(): void {
    this.#downSince ??= performance.now();
    if (this.#isClustered && !this.#probing) void this.#probe();
  }

  unary<Name extends keyof Methods>(
    name: Name,
    request: RequestOf<Name>,
    onPlaced?: () => void,
  ): Promise<ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return new Promise((resolve, reject) => {
      const call = this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        this.#seen.tracking(responseDeserialize),
        request,
        this.#metadata(),
        (error, response) => (error ? reject(fromStatus(error)) : resolve(response as ResponseOf<Name>)),
      );
      call.on('metadata', (headers: Metadata) => headers.get(PLACED_KEY).length > 0 && onPlaced?.());
    });
  }

  /** Starts a read on the connection's one `ReadStream`. */
  read<Name extends ReadMethod>(
    method: Name,
    request: RequestOf<Name>,
    options: ReadOptions,
  ): Messages<ResponseOf<Name>> {
    const { requestSerialize, responseDeserialize } = this.#service[method];
    const authorization = this.#authorization();
    if (!this.#reads?.isOpen)
      this.#reads = new ReadStream(this.duplex('ReadStream', authorization), authorization);
    const start = { method, request: requestSerialize(request), seen: String(this.#seenTx()), authorization };
    return this.#reads.start(start, this.#seen.tracking(responseDeserialize), options);
  }

  /** A backup has a call of its own, so that its bytes do not delay updates on the `ReadStream`. */
  async *backup(): AsyncGenerator<Uint8Array, void> {
    const { path, requestSerialize, responseDeserialize } = this.#service.Backup;
    const call = this.#client.makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      {},
      this.#metadata(),
    );
    try {
      for await (const { data } of call as AsyncIterable<ResponseOf<'Backup'>>) yield data;
    } catch (error) {
      throw fromStatus(error);
    } finally {
      call.on('error', () => undefined).cancel();
    }
  }

  duplex<Name extends keyof Methods>(
    name: Name,
    authorization = this.#authorization(),
  ): ClientDuplexStream<RequestOf<Name>, ResponseOf<Name>> {
    const { path, requestSerialize, responseDeserialize } = this.#service[name];
    return this.#client.makeBidiStreamRequest(
      path,
      requestSerialize,
      this.#seen.tracking(responseDeserialize),
      this.#metadata(authorization),
    );
  }

  /** Makes one round trip. Resolves with undefined if it succeeds, and otherwise with the error's message. */
  async ping(): Promise<string | undefined> {
    return (await this.#check(PING_TIMEOUT_MS)).error?.details;
  }

  close(): void {
    this.#closed = true;
    for (const check of this.#checks) check.cancel();
    this.#reads?.close();
    this.#client.close();
  }

  /**
   * grpc-js has no timeout for connecting. An old address that drops packets would hold the channel for minutes, in
   * which the server's name is not looked up again.
   */
  #replaceStalledChannel(): void {
    const since = Math.max(this.#readyAt, this.#downSince ?? Infinity);
    if (this.#closed || performance.now() - since < STALLED_MS) return;
    this.#client.close();
    [this.#client, this.#readyAt] = [createClient(this.address, this.#destination), performance.now()];
  }

  async #reach(): Promise<boolean> {
    const deadline = Date.now() + Math.min(CONNECT_TIMEOUT_MS, this.#destination.keepalive);
    return (await becomesReady(this.#client, deadline)) && (!this.#isClustered || this.#serves());
  }

  async #probe(): Promise<void> {
    this.#probing = true;
    while (this.#downSince !== undefined && !this.#closed) {
      await sleep(PROBE_MS, undefined, { ref: false });
      if (!this.#closed && this.isReady() && (await this.#serves())) this.markUp();
    }
    this.#probing = false;
  }

  async #serves(): Promise<boolean> {
    return (await this.#check(this.#destination.keepalive)).health?.equals(SERVING) ?? false;
  }

  #check(timeout: number): Promise<{ error?: ServiceError | null; health?: Buffer }> {
    if (this.#closed) return Promise.resolve({});
    const same = (bytes: Buffer): Buffer => bytes;
    return new Promise((resolve) => {
      const check = this.#client.makeUnaryRequest(
        '/grpc.health.v1.Health/Check',
        same,
        same,
        Buffer.alloc(0),
        { deadline: Date.now() + timeout },
        (error, health) => {
          this.#checks.delete(check);
          resolve({ error, health });
        },
      );
      this.#checks.add(check);
    });
  }

  #metadata(authorization = this.#authorization()): Metadata {
    const metadata = new Metadata();
    metadata.set(DATABASE_KEY, this.#destination.database);
    if (this.#seenTx() > 0) metadata.set(SEEN_KEY, String(this.#seenTx()));
    if (authorization) metadata.set('authorization', authorization);
    return metadata;
  }

  /** The commit that a read must reflect. A single server has every commit, so it is sent 0. */
  #seenTx(): number {
    return this.#isClustered ? this.#seen.tx : 0;
  }

  /** The value of the `authorization` header, or the empty string if there is no token. */
  #authorization(): string {
    const { token } = this.#destination;
    return token === undefined ? '' : `Bearer ${typeof token === 'function' ? ask(token) : token}`;
  }
}

function ask(token: () => unknown): string {
  try {
    const given = token();
    if (given instanceof Promise)
      throw new Error(
        'it returned a promise, but must return the token itself: renew the token in the background, and return the latest',
      );
    return toToken(given);
  } catch (error) {
    throw invalid(`the function given as token failed: ${messageOf(error)}`);
  }
}

function createClient(address: string, { tls, keepalive: ping }: Destination): Client {
  try {
    const [credentials, naming] = credentialsFor(address, tls);
    return new Client(address, credentials, {
      ...keepalive(ping),
      ...naming,
      'grpc.max_receive_message_length': -1,
      // Without this, channels to one address would share a connection, and its back-off after a failure.
      'grpc.use_local_subchannel_pool': 1,
      // The channel's delay between attempts to reconnect. A call's pause between retries is in `failover.ts`.
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 400,
      // A server may come back at another address, and by default its name is looked up only every 30 seconds.
      'grpc.dns_min_time_between_resolutions_ms': 1000,
      'grpc.enable_http_proxy': isLoopback(address) ? 0 : 1,
      'grpc.enable_retries': 0,
      'grpc.enable_channelz': 0,
    });
  } catch (error) {
    throw invalid(
      `${tls ? 'the TLS certificates and key, or the address, are not valid' : 'the address is not HOST:PORT'}: ${messageOf(error)}`,
    );
  }
}

/** Unlike `waitForReady`, this gives up when the first attempt to connect fails. */
async function becomesReady(client: Client, deadline: number): Promise<boolean> {
  const channel = client.getChannel();
  for (;;) {
    const state = channel.getConnectivityState(true);
    if (state === connectivityState.READY) return true;
    if (state === connectivityState.TRANSIENT_FAILURE || state === connectivityState.SHUTDOWN) return false;
    const timedOut = await new Promise((resolve) => channel.watchConnectivityState(state, deadline, resolve));
    if (timedOut) return false;
  }
}
