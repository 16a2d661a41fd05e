import { createHash, randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The engine's folders, and all the folders and packages that they import. A test checks both lists. */
export const ENGINE_FOLDERS = [
  'dataflow',
  'planner',
  'language',
  'arrangements',
  'rings',
  'values',
  'protocol',
];
export const ENGINE_PACKAGES = ['ohm-js', 're2js'];

let version: string | undefined;

/**
 * A hash of the code that determines the layout and meaning of a view's state, and of the runtime, whose Unicode tables
 * and arithmetic the query functions use. Only the version that saved a view's state may load it. Even a bug fix in a
 * function would invalidate the state: retracting a fact would remove other rows than adding it produced.
 */
export function engineVersion(): string {
  return (version ??= hashOfEngine());
}

function hashOfEngine(): string {
  const { unicode, icu, v8 } = process.versions;
  const hash = createHash('sha256').update(`${unicode} ${icu} ${v8} ${process.arch}`);
  try {
    for (const file of [...ENGINE_FOLDERS.flatMap(modulesIn), ...ENGINE_PACKAGES.flatMap(filesOfPackage)])
      hash.update(readFileSync(file));
    return hash.digest('hex');
  } catch {
    // The files cannot be read, as in a bundle. The version is then unknown, so it must match no other.
    return randomUUID();
  }
}

function modulesIn(name: string): string[] {
  const folder = fileURLToPath(new URL(`../../${name}`, import.meta.url));
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return files
    .filter((file) => file.endsWith('.js'))
    .sort()
    .map((file) => join(folder, file));
}

/** A package's manifest, which has its version, and the module that is imported, which a patch would change. */
function filesOfPackage(name: string): string[] {
  const folders = createRequire(import.meta.url).resolve.paths(name)!;
  const manifest = folders
    .map((folder) => join(folder, name, 'package.json'))
    .find((path) => existsSync(path))!;
  return [manifest, fileURLToPath(import.meta.resolve(name))];
}
