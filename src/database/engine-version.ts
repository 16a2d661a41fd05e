import { createHash, randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ENGINE = ['dataflow', 'planner', 'language', 'arrangements', 'rings', 'values'];

let version: string | undefined;

/**
 * A hash of the code that gives a view's state its layout and its meaning, and of the runtime's Unicode tables. State
 * is loaded only by the version that saved it. Even a corrected function would make it wrong: a retraction would take
 * away other rows than the addition gave.
 */
export function engineVersion(): string {
  return (version ??= hashOfEngine());
}

function hashOfEngine(): string {
  const hash = createHash('sha256').update(`${process.versions.unicode} ${process.versions.v8}`);
  try {
    for (const folder of ENGINE.map((name) => fileURLToPath(new URL(`../${name}`, import.meta.url)))) {
      const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((file) =>
        file.endsWith('.js'),
      );
      for (const file of files.sort()) hash.update(readFileSync(join(folder, file)));
    }
    return hash.digest('hex');
  } catch {
    // Bundled code cannot be told from another version.
    return randomUUID();
  }
}
