// DuckDB, in memory and on one thread. It has no live queries, so a refresh runs the query again.
import { timed } from '../measure.js';
import { TABLES } from './schema.js';

const { DuckDBDateValue, DuckDBInstance } = await import('../peers/duckdb.js').catch((error) => {
  if (error.code !== 'ERR_MODULE_NOT_FOUND') throw error;
  console.error('The suite tpch needs @duckdb/node-api. Run: npm install --prefix bench/peers');
  process.exit(2);
});

const [FIRST_RUNS, TIMED_CHANGES, DAY_MS] = [3, 20, 86_400_000];

const APPEND = {
  bigint: (appender, value) => appender.appendBigInt(BigInt(value)),
  text: (appender, value) => appender.appendVarchar(value),
  date: (appender, value) => appender.appendDate(new DuckDBDateValue(value.getTime() / DAY_MS)),
};

async function insert(duck, table, rows) {
  const appender = await duck.createAppender(table);
  const appends = [APPEND.bigint, ...TABLES[table].columns.map(({ type }) => APPEND[type])];
  for (const row of rows) {
    row.forEach((value, i) => appends[i](appender, value));
    appender.endRow();
  }
  appender.closeSync();
}

/** The keys of a change's rows are consecutive, so one range deletes them. */
const remove = (duck, table, rows) =>
  duck.run(`delete from ${table} where ${TABLES[table].key} between ${rows[0][0]} and ${rows.at(-1)[0]}`);

async function write(duck, { op, tables }) {
  await duck.run('begin');
  for (const [table, rows] of Object.entries(tables))
    await (op === 'add' ? insert : remove)(duck, table, rows);
  await duck.run('commit');
}

/** An aggregate of nothing is a row of nulls in SQL, and no row in factflow. */
const ask = async (duck, sql) =>
  (await duck.runAndReadAll(sql)).getRowsJS().filter(([value]) => value !== null);

/**
 * For each query, `{ rows, ms }` under `first` and under each phase. The time is the least of a few runs for `first`.
 * For a phase, it is the mean time to write one of the phase's last changes and run the query again.
 */
export async function measureDuckDb({ initial, phases }, queries) {
  const instance = await DuckDBInstance.create(':memory:', { threads: '1' });
  const duck = await instance.connect();
  for (const [table, { key, columns }] of Object.entries(TABLES))
    await duck.run(
      `create table ${table} (${key} bigint, ${columns.map(({ name, type }) => `${name} ${type}`)})`,
    );
  await write(duck, { op: 'add', tables: initial });

  const results = {};
  for (const [name, { sql }] of Object.entries(queries)) {
    const runs = [];
    for (let run = 0; run < FIRST_RUNS; run++) runs.push(await timed(() => ask(duck, sql)));
    results[name] = { first: { rows: runs[0].result, ms: Math.min(...runs.map(({ ms }) => ms)) } };
  }
  for (const { phase, changes } of phases) {
    for (const change of changes.slice(0, -TIMED_CHANGES)) await write(duck, change);
    const last = changes.slice(-TIMED_CHANGES);
    for (const change of last) {
      const written = await timed(() => write(duck, change));
      for (const [name, { sql }] of Object.entries(queries)) {
        const { result: rows, ms } = await timed(() => ask(duck, sql));
        const earlier = results[name][phase]?.ms ?? 0;
        results[name][phase] = { rows, ms: earlier + (written.ms + ms) / last.length };
      }
    }
  }
  duck.closeSync();
  instance.closeSync();
  return results;
}
