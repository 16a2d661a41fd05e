import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';

/** Tests run against `dist`, so it is brought up to date first. */
export default function build() {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '--noCheck'], { stdio: 'inherit' });
}
