// npm run bench [-- SUITE ...]
// Each suite runs in a fresh process, checks its results against its peer's, and prints ratios from that one run.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';

const folder = new URL('suites/', import.meta.url);
const all = readdirSync(folder).map((file) => file.replace(/\.js$/, ''));
const chosen = process.argv.length > 2 ? process.argv.slice(2) : all;
if (chosen.some((suite) => !all.includes(suite))) throw new Error(`The suites are ${all.join(', ')}.`);

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const suite of chosen) {
  const { status } = spawnSync(process.execPath, [fileURLToPath(new URL(`${suite}.js`, folder))], {
    stdio: 'inherit',
  });
  if (status !== 0) process.exitCode = 1;
}
