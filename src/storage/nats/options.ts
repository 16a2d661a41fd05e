/** How to reach NATS. The options hold the contents of files, not paths, and can be posted to other threads. */
export interface NatsOptions {
  /** The addresses of the NATS servers, each as `HOST:PORT`. */
  readonly servers: readonly string[];
  /** The prefix of all stream and subject names. Servers with the same prefix form one cluster. */
  readonly prefix: string;
  /** The number of replicas of each new stream. The default is 3, or 1 if NATS is not clustered. */
  readonly replicas?: number;
  /** The `max_bytes` of new logs and buckets. By default they have none, unless the account demands it. */
  readonly maxBytes?: number;
  readonly user?: string;
  readonly password?: string;
  readonly token?: string;
  /** The content of a `.creds` file, or the seed of an NKey. */
  readonly credentials?: string;
  readonly tls?: {
    readonly ca?: string;
    readonly cert?: string;
    readonly key?: string;
    /** Whether TLS starts before NATS's greeting, as with `handshake_first`. By default both orders are tried. */
    readonly handshakeFirst?: boolean;
  };
}
