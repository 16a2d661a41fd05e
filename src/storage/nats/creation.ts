// Creates streams and buckets within what a NATS account allows.
import { DiscardPolicy, JetStreamApiError, StorageType, type StreamConfig } from '@nats-io/jetstream';
import { type ObjectStore, Objm } from '@nats-io/obj';
import { type ErrorCode, FactflowError, messageOf } from '../../protocol/index.js';
import { ApiCode, hasCode, type Link } from './link.js';
import { infoOf } from './streams.js';

/** NATS reserves all of `max_bytes`, so the default is at most 1 GiB, and at most a tenth of the account's storage. */
const [DEFAULT_MAX_BYTES, ACCOUNT_SHARE] = [2 ** 30, 0.1];

const LESS_ROOM = 'or give a smaller --log-max-bytes';

/** The JetStream error codes that a retry cannot fix, each with our code and advice on which setting to change. */
const REFUSALS: Partial<Record<number, readonly [ErrorCode, advice: string]>> = {
  10002: ['RESOURCE_EXHAUSTED', `raise the account's max_file, ${LESS_ROOM}`],
  10027: ['RESOURCE_EXHAUSTED', "raise the account's max_streams, or drop a database"],
  10039: ['FAILED_PRECONDITION', 'enable jetstream for the account'],
  10047: ['RESOURCE_EXHAUSTED', `raise the account's max_file or the server's max_file_store, ${LESS_ROOM}`],
  10052: ['FAILED_PRECONDITION', 'check the --log flags against the settings of NATS'],
  10065: ['FAILED_PRECONDITION', 'give another --log-prefix'],
  10074: ['FAILED_PRECONDITION', 'NATS is no cluster, so give --log-replicas 1'],
  10120: ['FAILED_PRECONDITION', 'give a --log-replicas for which the account has a tier'],
  10122: ['RESOURCE_EXHAUSTED', `raise the account's disk_max_stream_bytes, ${LESS_ROOM}`],
};

/**
 * Creates a stream unless it exists. Servers that race ask for the same configuration, so it does not matter which
 * wins. If the stream gets a `max_bytes`, that is at most `mostBytes`.
 */
export function ensureStream(
  link: Link,
  config: Partial<StreamConfig> & { name: string },
  mostBytes = Infinity,
): Promise<void> {
  const durable = { storage: StorageType.File, discard: DiscardPolicy.New, num_replicas: link.replicas };
  return create(link, `create the stream ${config.name} with ${link.replicas} replicas`, async (maxBytes) => {
    if (await infoOf(link, config.name)) return;
    await link.manager.streams.add({ ...durable, ...config, max_bytes: Math.min(maxBytes, mostBytes) });
  });
}

export function ensureBucket(link: Link, name: string): Promise<ObjectStore> {
  return create(link, `open the bucket ${name}`, (maxBytes) =>
    new Objm(link.client).create(name, { replicas: link.replicas, max_bytes: maxBytes }),
  );
}

/** Calls `make` with a `max_bytes`, or -1 for no limit. If the account requires a limit, it retries with a default. */
function create<T>(link: Link, purpose: string, make: (maxBytes: number) => Promise<T>): Promise<T> {
  return link.persistently(purpose, () =>
    make(link.options.maxBytes ?? -1)
      .catch(async (error: unknown) => {
        if (!hasCode(error, ApiCode.maxBytesRequired)) throw error;
        return make(await defaultMaxBytes(link));
      })
      .catch((error: unknown) => {
        throw refusalOf(purpose, error) ?? error;
      }),
  );
}

/** A stream's default size limit. A NATS account has a quota for each replica count, or one that every replica uses. */
async function defaultMaxBytes({ manager, replicas }: Link): Promise<number> {
  const account = await manager.getAccountInfo();
  const tier = Object.entries(account.tiers ?? {}).find(([name]) => name === `R${replicas}`)?.[1];
  const { max_storage, storage_max_stream_bytes } = (tier ?? account).limits;
  const share = Math.floor((ACCOUNT_SHARE * max_storage) / (tier ? 1 : replicas));
  return Math.min(...[DEFAULT_MAX_BYTES, share, storage_max_stream_bytes].filter((bytes) => bytes > 0));
}

/** Explains an error listed in `REFUSALS`. The NATS client wraps some JetStream errors, so `cause` is checked too. */
function refusalOf(purpose: string, error: unknown): FactflowError | undefined {
  const answer = [error, (error as Error).cause].find((each) => each instanceof JetStreamApiError);
  const [code, advice] = (answer && REFUSALS[answer.code]) ?? [];
  return code && new FactflowError(code, `NATS refuses to ${purpose} (${messageOf(answer)}): ${advice}`);
}
