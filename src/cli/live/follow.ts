import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Database,
  FactflowError,
  type Source,
  type SubscribeOptions,
  type Update,
} from '../../protocol/index.js';
import { Copy } from './result-copy.js';

const PAUSE_MS = 250;

/** Whatever shows a changing result. */
export interface Display {
  /** Only the first update is a snapshot. The copy has taken it in. */
  update(update: Update, copy: Copy): Promise<void> | void;
  /** Tells that the server has gone away, or is back. */
  outage(isAway: boolean): void;
  close(): void;
}

export interface Watch extends Pick<SubscribeOptions, 'args' | 'system' | 'progress'> {
  readonly source: Source;
  /** Ends it. */
  readonly signal?: AbortSignal;
}

/**
 * Feeds a display until the watch is ended. The client could wait for a lost server by itself, but then a stale
 * result would pass for a live one. Where a cursor is of no more use, a new snapshot is shown as a change.
 */
export async function follow(database: Database, watch: Watch, display: Display): Promise<void> {
  const copy = new Copy();
  let after: string | undefined;
  let isAway = false;
  while (!watch.signal?.aborted) {
    try {
      // A resumed subscription says nothing until the result changes, so the server is asked whether it is back.
      if (isAway) {
        await database.stats().catch(unlessForbidden);
        display.outage((isAway = false));
      }
      for await (const update of updatesOf(database, watch, after)) {
        after = watch.system ? undefined : update.cursor;
        await display.update(copy.apply(update), copy);
      }
      return;
    } catch (error) {
      if (!copy.hasBegun || !(error instanceof FactflowError)) throw error;
      if (error.code === 'OUT_OF_RANGE' && after !== undefined) after = undefined;
      else if (error.code === 'UNAVAILABLE') {
        if (!isAway) display.outage((isAway = true));
        await sleep(PAUSE_MS);
      } else if (error.reason !== 'READER_STALLED') throw error;
    }
  }
}

/** They end quietly when the watch is ended, and the server then stops its work. */
export async function* updatesOf(
  database: Database,
  { source, args, system, progress, signal }: Watch,
  after?: string,
): AsyncIterable<Update> {
  if (signal?.aborted) return;
  const options = { args, system, progress, after };
  const updates =
    'view' in source
      ? database.subscribeView(source.view, options)
      : database.subscribe(source.text, options);
  const close = (): void => void updates.close();
  signal?.addEventListener('abort', close);
  try {
    yield* updates;
  } finally {
    signal?.removeEventListener('abort', close);
  }
}

/** A token may allow a view, and nothing else. */
export function unlessForbidden(error: unknown): undefined {
  if (!(error instanceof FactflowError) || error.code !== 'PERMISSION_DENIED') throw error;
}
