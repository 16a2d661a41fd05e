// npm run bench [-- [--full] [--seed N] [--scale FACTOR] [--facts N] [SUITE | WORKLOAD] ...]
// Each suite runs in a fresh process, checks its results against its peer's, and prints ratios from that one run.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { flags, full, names, refuse } from './options.js';
import { WORKLOADS } from './workloads/index.js';

/** These run only by name, or with `--full`. */
const SLOW = [
  'checkpoints',
  'cluster',
  'columns',
  'event-time',
  'fairness',
  'isolation',
  'reads',
  'sharing',
  'tpch',
  'view-trees',
];

const folder = new URL('suites/', import.meta.url);
const all = readdirSync(folder).map((file) => file.replace(/\.js$/, ''));
const workloads = names.filter((name) => Object.hasOwn(WORKLOADS, name));
const unknown = names.find((name) => !all.includes(name) && !workloads.includes(name));
if (unknown !== undefined)
  refuse(
    `There is no ${unknown}. The suites are ${all.join(', ')}.\nThe workloads are ${Object.keys(WORKLOADS).join(', ')}.`,
  );
const isChosen = (suite) =>
  names.length === 0
    ? full || !SLOW.includes(suite)
    : names.includes(suite) || (suite === 'peers' && workloads.length > 0);

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}, ${flags.join(' ')}`);
for (const suite of all.filter(isChosen)) {
  const args = [
    fileURLToPath(new URL(`${suite}.js`, folder)),
    ...flags,
    ...(suite === 'peers' ? workloads : []),
  ];
  if (spawnSync(process.execPath, args, { stdio: 'inherit' }).status !== 0) process.exitCode = 1;
}
