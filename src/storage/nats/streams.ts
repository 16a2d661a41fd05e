import type { StreamInfo } from '@nats-io/jetstream';
import { ApiCode, hasCode, type Link } from './link.js';

/** A leader hears from each replica every second. NATS counts in nanoseconds. */
const SILENT_NS = 5e9;

/** A leader goes on answering for many seconds after it has lost most of its replicas. */
export class NoQuorum extends Error {}

/** Undefined if there is no such stream. Without a leader, any replica answers with what it has, which is no answer. */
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
