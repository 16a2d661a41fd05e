// The calls that stream what they read.
import { EmbeddedDatabase } from '../database/index.js';
import type { GivenSource, QueryResult } from '../protocol/index.js';
import {
  CHUNK_BYTES,
  decodeValue,
  encodeResult,
  encodeUpdate,
  type QueryFields,
  type QueryResponse,
  type ResponseOf,
  type SubscribeFields,
  type SubscribeResponse,
} from '../protocol/wire/index.js';
import { stopping } from './databases.js';
import type { Sender } from './outflow.js';

const BOOKMARK_INTERVAL_MS = 2000;

export async function query(
  ask: (options: unknown) => Promise<QueryResult>,
  { args, packed, asOf }: QueryFields,
  sender: Sender<QueryResponse>,
): Promise<void> {
  const result = await ask({ args: args.map(decodeValue), asOf: asOf === undefined ? asOf : Number(asOf) });
  await sender.send(encodeResult(result, packed));
}

/** While the reader is slow this loop waits, and the subscription merges what comes meanwhile. */
export async function subscribe(
  database: EmbeddedDatabase,
  source: GivenSource,
  { args, packed, progress, factorised, after, bookmarks }: SubscribeFields,
  sender: Sender<SubscribeResponse>,
): Promise<void> {
  const options = { args: args.map(decodeValue), progress, factorised, after: after || undefined };
  const { subscription, bookmark } = EmbeddedDatabase.follow(database, source, options, bookmarks);
  const timer = bookmarks ? setInterval(bookmark, BOOKMARK_INTERVAL_MS) : undefined;
  sender.onCancel(() => void subscription.close());
  try {
    for await (const update of subscription) await sender.send(encodeUpdate(update, packed));
  } finally {
    clearInterval(timer);
  }
  throw stopping();
}

export async function backup(
  database: EmbeddedDatabase,
  sender: Sender<ResponseOf<'Backup'>>,
): Promise<void> {
  let cancelled = false;
  sender.onCancel(() => (cancelled = true));
  for await (const bytes of database.backup()) {
    if (cancelled) return;
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
      const data = bytes.subarray(at, at + CHUNK_BYTES);
      await sender.send([{ message: { data }, bytes: data.length }]);
    }
  }
}
