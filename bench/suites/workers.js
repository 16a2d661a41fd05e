// Two workers against one. Both databases are in one process and take turns, so that they meet the same noise.
import assert from 'node:assert/strict';
import { open } from 'factflow';
import { Digest } from '../digest.js';
import { withSteps } from '../fresh.js';
import { follow, median, medianMs, printTable, timed } from '../measure.js';
import { sized } from '../options.js';
import { randomGraph } from '../workloads/graphs.js';
import { historyOf, operationsOf } from '../workloads/history.js';
import { WORKLOADS } from '../workloads/index.js';

const [ROUNDS, TURNS] = [sized(3, 7), 100];

/** Graphs on which a first evaluation takes seconds. */
const DENSE = {
  triangles: ['triangles', randomGraph(40_000, 2_000_000, 1.2)],
  '4-cliques': ['4-cliques', randomGraph(8000, 800_000, 1.1)],
  '4-cliques around hubs': ['4-cliques', randomGraph(20_000, 1_000_000, 1.7)],
};

async function databasesFor({ tables, rules }, load) {
  const databases = [await open({ workers: 1 }), await open({ workers: 2 })];
  for (const db of databases) {
    if (rules) await db.registerRules(rules);
    await db.transact(operationsOf(load, tables));
  }
  return databases;
}

const compared = ([one, two]) => ({
  'one worker': median(one),
  'two workers': median(two),
  'one against two': median(one.map((ms, i) => ms / two[i])),
});

async function first(name) {
  const [base, edge] = DENSE[name] ?? [name];
  const workload = { ...WORKLOADS[base], batches: 0, singles: 0, ...(edge && { tables: { edge } }) };
  const databases = await databasesFor(workload, historyOf(workload).load[0]);
  const [samples, digests] = [[[], []], []];
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, db] of databases.entries()) {
      const { result, ms } = await timed(() => db.query(workload.query));
      samples[i].push(ms);
      digests.push(Digest.of(result.rows));
      assert.deepEqual(digests.at(-1), digests[0]);
    }
  }
  return { workload: name, rows: digests[0].rows, ...compared(samples) };
}

async function singles(name) {
  const workload = { ...WORKLOADS[name], batches: 0, singles: 200 * TURNS };
  const history = historyOf(workload);
  const readers = [];
  for (const db of await databasesFor(workload, history.load[0]))
    readers.push(await follow(db, workload.query));
  const samples = [[], []];
  for (let turn = 0; turn < TURNS; turn++) {
    const steps = history.singles.splice(0, 200).map((step) => operationsOf(step, workload.tables));
    for (const i of turn % 2 ? [0, 1] : [1, 0]) samples[i].push(await medianMs(steps, readers[i].commit));
    assert.deepEqual(readers[1].last.added, readers[0].last.added);
  }
  return { workload: name, rows: readers[0].count, ...compared(samples) };
}

await withSteps(import.meta.url, { first, singles }, (step) => {
  const rows = (measure, names) => names.map((name) => step(measure, name));
  printTable(
    'A first evaluation, in milliseconds',
    rows('first', [...Object.keys(DENSE), 'star', 'closure-random', 'reachability']),
  );
  printTable('A single change, in milliseconds', rows('singles', ['triangles', 'star', 'reachability']));
});
