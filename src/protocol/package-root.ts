import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The path of a file that ships with the package, whether this code runs from `src` or from `dist/src`. */
export function packageFile(path: string): string {
  const root = ['../../', '../../../']
    .map((up) => new URL(up, import.meta.url))
    .find((folder) => existsSync(new URL('proto', folder)));
  return fileURLToPath(new URL(path, root));
}
