// The second defence against a view that kills its process or thread, which would otherwise do so at every start.
//
// Before each step of a start that runs views, the file `STARTING` is written with what the next start should avoid. A
// start that gets through removes the file. It needs no sync, since the death of a process loses nothing that it wrote.
// This module loads no engine, since a server's gateway uses it.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export const START_MARKER = 'STARTING';

export interface Precautions {
  /** Whether to replay the log without views, since an earlier start died where all of them run together. */
  readonly skipsSavedViews: boolean;
  /** The views that earlier starts died in. */
  readonly fatalViews: readonly string[];
}

/** The text of the file, if there is one. It differs after each death that the next start can avoid. */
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

  /** Without a folder, it finds nothing and writes nothing. */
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
      // On a full disk the start goes on without this defence.
    }
  }
}

/** A file that a crash cut short says nothing. */
function parse(text: string | undefined): Partial<Precautions> {
  try {
    return { ...(JSON.parse(text ?? '{}') as object) };
  } catch {
    return {};
  }
}
