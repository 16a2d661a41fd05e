// A workload derived from TPC-H: its 22 queries over our own data, against DuckDB. These are not TPC-H results.
// Refresh rates are as in the DBToaster paper: view refreshes a second, with one refresh after each change.
import assert from 'node:assert/strict';
import { Digest } from '../digest.js';
import { withSteps } from '../fresh.js';
import { median, printTable } from '../measure.js';
import { scale, sized } from '../options.js';
import { measureDuckDb } from '../tpch/duckdb.js';
import { evaluate, load, measureFactflow } from '../tpch/factflow.js';
import { generate } from '../tpch/generate.js';
import { queriesFor } from '../tpch/queries.js';
import { BATCH, streamFor } from '../tpch/stream.js';

const [SCALE, WORKERS_SCALE] = [scale ?? sized(0.05, 0.2), scale ?? 0.2];
const [WARM_UPS, ROUNDS] = [2, sized(5, 9)];

const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);

async function againstDuckDb() {
  const [stream, queries] = [streamFor(SCALE), queriesFor(SCALE)];
  const duckDb = await measureDuckDb(stream, queries);
  const db = await load(stream.initial, 1);
  const results = [];
  for (const [query, { datalog }] of Object.entries(queries)) {
    const ours = await measureFactflow(db, stream, query, datalog, duckDb[query]);
    const theirs = Object.fromEntries(Object.entries(duckDb[query]).map(([phase, { ms }]) => [phase, ms]));
    results.push({ query, rows: duckDb[query].first.rows.length, ours, theirs });
  }
  return results;
}

/** Both databases are in one process and take turns, so that they meet the same noise. */
async function twoWorkers(names) {
  const tables = generate(WORKERS_SCALE, 0);
  const databases = [await load(tables, 1), await load(tables, 2)];
  const table = [];
  for (const query of names) {
    const [samples, digests] = [[[], []], []];
    for (let round = 0; round < WARM_UPS + ROUNDS; round++) {
      for (const i of round % 2 ? [1, 0] : [0, 1]) {
        const { reader, ms, work } = await evaluate(databases[i], queriesFor(WORKERS_SCALE)[query].datalog);
        await reader.close();
        digests.push(Digest.of(reader.rows));
        assert.deepEqual(digests.at(-1), digests[0]);
        if (round >= WARM_UPS) samples[i].push({ ms, work });
      }
    }
    const [one, two] = samples.map((runs) => runs.map(({ ms }) => ms));
    table.push({
      query,
      'least work': Math.min(...samples.flat().map(({ work }) => work)),
      'one worker': median(one),
      'two workers': median(two),
      'one against two': median(one.map((ms, i) => ms / two[i])),
    });
  }
  return table;
}

/** Prints a row for each query, and then the geometric mean of the last column and the query for which it is worst. */
function printRatios(title, rows, worstOf) {
  const columns = Object.keys(rows[0]);
  const ratios = rows.map((row) => row[columns.at(-1)]);
  const blank = Object.fromEntries(columns.map((column) => [column, '']));
  const summary = (query, ratio) => ({ ...blank, query, [columns.at(-1)]: ratio });
  const worst = worstOf(...ratios);
  printTable(title, [
    ...rows,
    summary('geometric mean', geometricMean(ratios)),
    summary(`worst (${rows[ratios.indexOf(worst)].query})`, worst),
  ]);
}

await withSteps(import.meta.url, { againstDuckDb, twoWorkers }, (step) => {
  const results = step('againstDuckDb');
  printRatios(
    `Derived from TPC-H, scale ${SCALE}: a first evaluation, in milliseconds`,
    results.map(({ query, rows, ours, theirs }) => ({
      query,
      rows,
      factflow: ours.first,
      DuckDB: theirs.first,
      "times DuckDB's time": ours.first / theirs.first,
    })),
    Math.max,
  );
  const changes = { single: 'one order', batch: `${BATCH.toLocaleString('en-US')} orders` };
  for (const [phase, change] of Object.entries(changes))
    printRatios(
      `View refreshes a second, with one after each insertion or deletion of ${change}`,
      results.map(({ query, ours, theirs }) => ({
        query,
        factflow: 1000 / ours[phase],
        'DuckDB, run again': 1000 / theirs[phase],
        "times DuckDB's rate": theirs[phase] / ours[phase],
      })),
      Math.min,
    );
  printTable(
    `Two workers against one, scale ${WORKERS_SCALE}: a first evaluation, in milliseconds`,
    step('twoWorkers', ['q1', 'q9']),
  );
});
