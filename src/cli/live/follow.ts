import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Database,
  FactflowError,
  type Source,
  type SubscribeOptions,
  type Update,
} from '../../protocol/index.js';
import { ResultCopy } from './result-copy.js';

const PAUSE_MS = 250;

/** A display shows a changing result: a `LiveTable` on a terminal, or else a `ChangeLog`. */
export interface Display {
  /** Only the first update is a snapshot. Each update has already been applied to `copy`. */
  update(update: Update, copy: ResultCopy): Promise<void> | void;
  /** Called when the server becomes unreachable, and again when it is back. */
  outage(isDown: boolean): void;
  close(): void;
}

export interface Watch extends Pick<SubscribeOptions, 'args' | 'system' | 'progress' | 'tentative'> {
  readonly source: Source;
  /** Aborting this signal ends the watch. */
  readonly signal?: AbortSignal;
}

/**
 * Sends updates to a display until the watch is aborted. This function reconnects by itself, because the client's
 * silent retries would let a stale result look live. If the cursor has expired, a new snapshot is shown as a change.
 */
export async function follow(database: Database, watch: Watch, display: Display): Promise<void> {
  const copy = new ResultCopy();
  let after: string | undefined;
  let isDown = false;
  while (!watch.signal?.aborted) {
    try {
      // A resumed subscription is silent until the result changes, so `stats` is called to see if the server is back.
      if (isDown) {
        await database.stats().catch(unlessForbidden);
        display.outage((isDown = false));
      }
      for await (const update of updatesOf(database, watch, after)) {
        after = watch.system || watch.tentative ? undefined : update.cursor;
        await display.update(copy.apply(update), copy);
      }
      return;
    } catch (error) {
      if (!copy.hasSnapshot || !(error instanceof FactflowError)) throw error;
      if (error.code === 'OUT_OF_RANGE' && after !== undefined) after = undefined;
      else if (error.code === 'UNAVAILABLE') {
        if (!isDown) display.outage((isDown = true));
        await sleep(PAUSE_MS);
      } else if (error.reason !== 'READER_STALLED') throw error;
    }
  }
}

/** Yields a subscription's updates. Aborting the watch ends them without an error, and the server stops its work. */
export async function* updatesOf(
  database: Database,
  { source, args, system, progress, tentative, signal }: Watch,
  after?: string,
): AsyncIterable<Update> {
  if (signal?.aborted) return;
  const options = { args, system, progress, tentative, after };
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

/** A `catch` handler that ignores only `PERMISSION_DENIED`, since a token may allow one view and no other call. */
export function unlessForbidden(error: unknown): undefined {
  if (!(error instanceof FactflowError) || error.code !== 'PERMISSION_DENIED') throw error;
}
