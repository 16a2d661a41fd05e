import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'factflow';
import { onTestFinished } from 'vitest';
import { openCore } from '../../dist/src/database/index.js';
import { sorted } from './copy.js';
import { embed } from './cores.js';

const startServer = async (options) => (await import('../../dist/src/server/index.js')).startServer(options);

// Each of these is cleaned up when the test ends.

export async function folder() {
  const dir = await mkdtemp(join(tmpdir(), 'factflow-test-'));
  onTestFinished(() => rm(dir, { recursive: true, force: true }));
  return dir;
}

export async function file(content) {
  const path = join(await folder(), 'file');
  await writeFile(path, content);
  return path;
}

export async function embedded(options) {
  const db = embed(await openCore(options));
  onTestFinished(() => db.close());
  return db;
}

export async function server(options) {
  const running = await startServer({ listen: '127.0.0.1:0', ...options });
  onTestFinished(() => running.stop());
  return running;
}

export async function client(address, database, options) {
  const db = await connect({ address, database, ...options });
  onTestFinished(() => db.close());
  return db;
}

let shared;
let databases = 0;

/** The address of a server with a folder. Starting one takes a while, so the tests of a file share it. */
export async function sharedServer() {
  shared ??= mkdtemp(join(tmpdir(), 'factflow-test-')).then(async (dir) => {
    const running = await startServer({ listen: '127.0.0.1:0', dir, threads: 1 });
    // Its one thread lasts for as long as any database is open.
    const anchor = await connect({ address: running.address, database: 'anchor' });
    await anchor.stats().finally(() => anchor.close());
    return { dir, running };
  });
  return (await shared).running.address;
}

/** A new database on a server with a folder. */
export async function remote(options) {
  if (options) return client((await server({ dir: await folder(), ...options })).address);
  return client(await sharedServer(), `test-${databases++}`);
}

export async function stopSharedServer() {
  const { dir, running } = (await shared) ?? {};
  shared = undefined;
  await running?.stop();
  if (dir) await rm(dir, { recursive: true });
}

/** An in-memory database that holds some [entity, attribute, value] facts and rules. */
export async function holding(facts, rules, options) {
  const db = await embedded(options);
  await db.transact(adding(facts));
  if (rules) await db.registerRules(rules);
  return db;
}

export const adding = (facts) => facts.map((fact) => ['add', ...fact]);
export const retracting = (facts) => facts.map((fact) => ['retract', ...fact]);

/** A query's rows in a fixed order. */
export async function rowsOf(db, text, ...args) {
  const { rows } = await db.query(text, { args });
  return rows
    .map((row) => [sorted([row])[0], row])
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, row]) => row);
}

/** The work that an action costs the database. */
export async function workOf(db, action) {
  const before = await db.stats();
  await action();
  return (await db.stats()).work - before.work;
}
