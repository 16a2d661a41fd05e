import { describe, exhausted, FactflowError, messageOf } from '../../protocol/index.js';
import { Archives, damaged, type Storage } from '../../storage/index.js';
import { heapGauge } from '../../workers/heap-gauge.js';
import { decodeCommand } from '../transactions/commands.js';
import { hasViews, loadBase, loadViews } from './image.js';
import type { Settings } from '../settings.js';
import { StartMarker } from './start-marker.js';
import { State } from '../state.js';

/** A database's state, as rebuilt from its checkpoint and log at startup. */
export interface Recovered {
  readonly storage: Storage;
  readonly state: State;
  readonly archives: Archives;
  /** Whether the newest checkpoint holds all of the state. */
  readonly isSaved: boolean;
}

interface Loaded extends Omit<Recovered, 'storage'> {
  readonly position: number;
  readonly memo?: unknown;
}

/** Loads the newest intact checkpoint, and replays the log after it. The start marker is kept in `folder`. */
export async function recover(storage: Storage, settings: Settings, folder?: string): Promise<Recovered> {
  const marker = new StartMarker(folder);
  try {
    const { state, archives, isSaved, position, memo } = await load(storage, settings, marker);
    for await (const record of storage.log.replay(position, memo)) {
      const { command, time } = decodeCommand(record);
      state.replay(command, time);
      do state.cleanUp();
      while (state.step(time));
    }
    for (const name of marker.fatalViews) setAsideFatal(state, name);
    if (settings.viewIdle === undefined) state.views.startAll((name) => marker.beforeView(name));
    const isUnchanged =
      state.views.evaluations + marker.fatalViews.length === 0 && storage.log.position === position;
    return { storage, state, archives, isSaved: isSaved && isUnchanged };
  } finally {
    marker.remove();
  }
}

function setAsideFatal({ views, settings }: State, name: string): void {
  if (!views.definitionOf(name)) return;
  const cause = 'a start died while evaluating it, most likely for lack of memory';
  views.setAside(name, exhausted(cause));
  settings.warn(`the view ${describe(name)} is set aside, since ${cause}`);
}

async function load({ log, checkpoints }: Storage, settings: Settings, marker: StartMarker): Promise<Loaded> {
  const faults: string[] = [];
  const blank = (): Loaded => ({
    state: new State(log.logId, settings),
    archives: new Archives(heapGauge.checkForLoading()),
    isSaved: faults.length === 0,
    position: 0,
  });
  for (const generation of checkpoints.generations) {
    const loaded = blank();
    try {
      const checkpoint = await checkpoints.read(generation);
      const { history, position, memo, content } = checkpoint;
      if (history !== log.logId) throw damaged(checkpoints, `checkpoint ${generation} is of another log`);
      if (position < log.trimmed) continue;
      await loadBase(loaded.state, loaded.archives, content);
      if (hasViews(content)) marker.beforeSavedViews();
      const whole = marker.skipsSavedViews || (await loadViews(loaded.state, loaded.archives, content));
      checkpoints.adopt(generation, checkpoint);
      if (faults.length > 0) settings.warn(`recovering from an older checkpoint, since ${faults[0]}`);
      return { ...loaded, position, memo, isSaved: loaded.isSaved && whole };
    } catch (error) {
      if (error instanceof FactflowError && error.code === 'RESOURCE_EXHAUSTED') throw error;
      faults.push(messageOf(error));
    }
  }
  if (faults.length > 0 && log.trimmed > 0)
    throw new FactflowError('DATA_LOSS', `no checkpoint can be loaded: ${[...new Set(faults)].join('; ')}`);
  if (faults.length > 0) settings.warn(`recovering from the log alone, since ${faults[0]}`);
  return blank();
}
