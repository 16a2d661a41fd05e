// A database's state as the content of a checkpoint. Its base must be read by every later version. The views' plans
// and nodes are derived: whatever cannot be loaded of them is evaluated again.
import type { Plan } from '../../planner/index.js';
import { describe, messageOf } from '../../protocol/index.js';
import type { Archives, Section } from '../../storage/index.js';
import type { Archive, Persistent } from '../../values/index.js';
import { engineVersion } from './engine-version.js';
import type { State } from '../state.js';

const BASE = 'base';

interface Image {
  /** The base, and each node under its key. */
  readonly sections: Readonly<Record<string, Section>>;
  readonly views: readonly { readonly name: string; readonly engine: string; readonly plan: Plan }[];
}

/** Takes a copy of what has changed since `archives` last saw the state. */
export function saveImage(state: State, archives: Archives): unknown {
  const stored = state.views.running.filter(({ checkpoint }) => checkpoint);
  const parts = new Map<string, Persistent>([[BASE, state]]);
  for (const { running } of stored)
    for (const { key, scope } of running.dataflow.nodes) parts.set(key, scope);
  return {
    sections: archives.save(parts),
    views: stored.map(({ name, running }) => ({ name, engine: engineVersion(), plan: running.plan })),
  } satisfies Image;
}

/** An image without its views' state, which another server may not want, or be unable to read. */
export function baseOf(image: unknown): unknown {
  return { sections: { [BASE]: (image as Image).sections[BASE] }, views: [] } satisfies Image;
}

export function hasViews(image: unknown): boolean {
  return (image as Image).views.length > 0;
}

/** Requires a new state. */
export async function loadBase(state: State, archives: Archives, image: unknown): Promise<void> {
  state.persist(await archives.fetch(BASE, (image as Image).sections[BASE]));
}

/** Returns whether all that this version can read was whole. A view that it does not load waits to be woken. */
export async function loadViews(state: State, archives: Archives, image: unknown): Promise<boolean> {
  const { sections, views } = image as Image;
  const running = new Set<string>();
  let whole = true;
  for (const { name, plan } of views.filter(({ engine }) => engine === engineVersion())) {
    try {
      const saved = new Map<string, Archive>();
      for (const { key } of plan.nodes)
        if (!running.has(key)) saved.set(key, await archives.fetch(key, sections[key]));
      state.views.load(name, { plan, saved });
      for (const key of saved.keys()) running.add(key);
    } catch (error) {
      state.settings.warn(`the view ${describe(name)} is rebuilt from facts, since ${messageOf(error)}`);
      whole = false;
    }
  }
  return whole;
}
