/** How to reach NATS. It is plain data, with the contents of files and not their paths, so that threads can pass it on. */
export interface NatsOptions {
  /** Each `HOST:PORT`. */
  readonly servers: readonly string[];
  /** What the names of all streams and subjects start with. Servers with one prefix are one cluster. */
  readonly prefix: string;
  /** For new streams. The default is 3, or 1 if NATS is no cluster. */
  readonly replicas?: number;
  /** The `max_bytes` of new logs and buckets. By default they have none, unless the account demands it. */
  readonly maxBytes?: number;
  readonly user?: string;
  readonly password?: string;
  readonly token?: string;
  /** A `.creds` file, or the seed of an NKey. */
  readonly credentials?: string;
  readonly tls?: {
    readonly ca?: string;
    readonly cert?: string;
    readonly key?: string;
    /** Whether TLS starts before NATS's greeting, as with its `handshake_first`. By default that is found out by trying. */
    readonly handshakeFirst?: boolean;
  };
}
