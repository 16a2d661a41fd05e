// An image is the content of a checkpoint. Its base is the `State`, which every later version must be able to read. The
// rest is the views' plans and dataflow nodes. Those are derived, so a view that cannot be loaded is evaluated again.
import type { Plan } from '../../planner/index.js';
import { describe, messageOf } from '../../protocol/index.js';
import type { Archives, Section } from '../../storage/index.js';
import type { Archive, Persistent } from '../../values/index.js';
import { engineVersion } from './engine-version.js';
import type { State } from '../state.js';

const BASE = 'base';

interface Image {
  /** One section for the base, and one for each dataflow node, under the node's key. */
  readonly sections: Readonly<Record<string, Section>>;
  readonly views: readonly { readonly name: string; readonly engine: string; readonly plan: Plan }[];
}

/** Captures an image. Only what has changed since `archives` last saved or loaded the state is copied. */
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

/** Loads the base of an image into `state`, which must be newly constructed. */
export async function loadBase(state: State, archives: Archives, image: unknown): Promise<void> {
  state.persist(await archives.fetch(BASE, (image as Image).sections[BASE]));
}

/** Loads the views that this engine version saved, and returns false if any failed. The others are evaluated later. */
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
