// Stops a crash loop in which a view kills its process or thread at every startup. Memory limits are the first defence.
//
// Before each step of a startup that runs views, the file `STARTING` records what the next startup should avoid. A
// successful startup removes the file. No sync is needed, since what a process wrote survives its death.
// This module must not import the engine, since a server's gateway uses it.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const START_MARKER = 'STARTING';

export interface Precautions {
  /** Whether to replay the log without views, since an earlier startup died while loading or updating saved views. */
  readonly skipsSavedViews: boolean;
  /** The views that earlier startups were evaluating when they died. */
  readonly fatalViews: readonly string[];
}

/** The marker's text, if the file exists. The text changes after each crash that the next startup can avoid. */
export function readStartMarker(folder: string): string | undefined {
  try {
    return readFileSync(join(folder, START_MARKER), 'utf8');
  } catch {
    return undefined;
  }
}

export class StartMarker implements Precautions {
  readonly skipsSavedViews: boolean;
  readonly fatalViews: readonly string[];
  readonly #path: string | undefined;

  /** Without a folder, the marker reads and writes no file. */
  constructor(folder: string | undefined) {
    const found = parse(folder && readStartMarker(folder));
    this.skipsSavedViews = found.skipsSavedViews === true;
    this.fatalViews = Array.isArray(found.fatalViews) ? found.fatalViews : [];
    this.#path = folder && join(folder, START_MARKER);
  }

  beforeSavedViews(): void {
    this.#write({ skipsSavedViews: true, fatalViews: this.fatalViews });
  }

  beforeView(name: string): void {
    this.#write({ skipsSavedViews: this.skipsSavedViews, fatalViews: [...this.fatalViews, name] });
  }

  remove(): void {
    if (this.#path) rmSync(this.#path, { force: true });
  }

  #write(precautions: Precautions): void {
    try {
      if (this.#path) writeFileSync(this.#path, JSON.stringify(precautions));
    } catch {
      // If the disk is full, the startup goes on without this protection.
    }
  }
}

/** A file that a crash has truncated counts as empty. */
function parse(text: string | undefined): Partial<Precautions> {
  try {
    return { ...(JSON.parse(text ?? '{}') as object) };
  } catch {
    return {};
  }
}
