import type { StreamInfo } from '@nats-io/jetstream';
import { ApiCode, hasCode, type Link } from './link.js';

/** A replica that is silent for this many nanoseconds counts as down. A leader normally hears from it every second. */
const SILENT_NS = 5e9;

/** Thrown when a stream's leader has lost its quorum. Such a leader goes on answering for many seconds. */
export class NoQuorum extends Error {}

/** A stream's info, or undefined if it does not exist. Throws if it has no leader, since a replica may be stale. */
export async function infoOf(link: Link, name: string, subjects?: string): Promise<StreamInfo | undefined> {
  const info = await link.manager.streams
    .info(name, subjects === undefined ? undefined : { subjects_filter: subjects })
    .catch((error: unknown) =>
      hasCode(error, ApiCode.noStream) ? undefined : Promise.reject(error as Error),
    );
  if (!info || info.config.num_replicas === 1) return info;
  if (!info.cluster?.leader) throw new Error('the stream has no leader');
  const silent = info.cluster.replicas?.filter(({ active, offline }) => offline || active > SILENT_NS) ?? [];
  if (2 * silent.length >= info.config.num_replicas)
    throw new NoQuorum("most of the stream's replicas are away");
  return info;
}

export function deleteStream(link: Link, name: string): Promise<void> {
  return link.persistently(`delete the stream ${name}`, async () => {
    await link.manager.streams.delete(name).catch((error: unknown) => {
      if (!hasCode(error, ApiCode.noStream)) throw error;
    });
  });
}
