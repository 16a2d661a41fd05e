// Servers on three NATS processes, all on this machine, beside one server with its own LevelDB log. It needs `nats-server`.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'factflow';
import { NatsCluster } from '../../test/support/nats.js';
import { times } from '../../test/support/random.js';
import { follow, median, medianMs, printTable, timed } from '../measure.js';
import { sized } from '../options.js';
import { withServer } from '../server.js';

const [TENANTS, FACTS_EACH] = [sized(200, 1000), 1000];
const SUBSCRIBERS = sized(20_000, 50_000);
const [ROUNDS, COMMITS] = [5, 300];
const FRIENDS = '[:find ?c :in $ ?a :where [?a :knows ?b] [?b :knows ?c]]';
const INBOX = '[:find ?m :in $ ?user :where [?m :to ?user]]';

const residentMB = (pid) => /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1000;
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

/** Linux counts in hundredths of a second. */
function cpuMs(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15);
  return 10 * (Number(user) + Number(system));
}

/** Runs an action beside so many servers of a new cluster. */
async function withCluster(count, action) {
  const nats = await NatsCluster.start();
  const flags = ['--log', nats.url, '--threads', '2', '--workers', '1'];
  const add = (servers) =>
    servers.length === count
      ? action(servers, nats)
      : withServer((server) => add([...servers, server]), flags);
  return add([]).finally(() => nats.stop());
}

async function usageOf({ address }) {
  const admin = await connect({ address });
  const usage = { tenants: 0, arrangedRows: 0, work: 0 };
  for (const { name } of (await admin.listDatabases()).filter(({ loaded }) => loaded)) {
    const db = await connect({ address, database: name });
    const { arrangedRows, work } = await db.stats().finally(() => db.close());
    usage.tenants++;
    usage.arrangedRows += arrangedRows;
    usage.work += work;
  }
  await admin.close();
  return usage;
}

async function tenants(servers, nats) {
  const address = servers.map((server) => server.address);
  const pids = { server: [servers[0].pid], NATS: nats.nodes.map(({ child }) => child.pid) };
  const measure = (read) => Object.values(pids).map((each) => sum(each.map(read)) / each.length);
  const [databases, results] = [[], []];
  let before;
  for (let tenant = 0; tenant < TENANTS; tenant++) {
    // By now the threads have started.
    if (tenant === TENANTS / 10) before = measure(residentMB);
    const db = await connect({ address, database: `tenant-${tenant}`, spread: 1 });
    await db.transact(
      times(FACTS_EACH, (i) => ['add', i % 200, ':knows', (i * 7 + tenant + (i >> 3)) % 200]),
    );
    const reader = await follow(db, FRIENDS, [tenant % 200]);
    for (let i = 0; i < 5; i++) await reader.commit([['add', tenant % 200, ':knows', i]]);
    databases.push(db);
    results.push(reader.count);
  }
  const memory = measure(residentMB).map((after, i) => (after - before[i]) / (0.9 * TENANTS));
  const busy = measure(cpuMs);
  await sleep(10_000);
  const idle = measure(cpuMs).map((after, i) => (after - busy[i]) / 10 / TENANTS);
  const usage = await Promise.all(servers.map(usageOf));
  await Promise.all(databases.map((db) => db.close()));
  return {
    usage,
    results,
    costs: Object.keys(pids).map((process, i) => ({
      process,
      MB: memory[i],
      'idle CPU, ms a second': idle[i],
    })),
  };
}

async function commits([first, second], single) {
  const [own, shared, other] = await Promise.all(
    [single, first, second].map(({ address }) => connect({ address })),
  );
  let entity = 0;
  const facts = (count) => times(count, () => ['add', entity++, ':n', 1]);
  const each = (action) => medianMs(times(COMMITS, String), action);
  const rate = async (db, count, size) => {
    const all = times(count, () => facts(size));
    return (1000 * count * size) / (await timed(() => Promise.all(all.map((ops) => db.transact(ops))))).ms;
  };
  const heard = async (db, elsewhere) => {
    const reader = await follow(elsewhere, INBOX, ['ann']);
    const ms = await each(() => Promise.all([db.transact([['add', entity++, ':to', 'ann']]), reader.next()]));
    return reader.close().then(() => ms);
  };
  const MEASURES = {
    'a commit, ms': (db) => each(() => db.transact(facts(1))),
    'a small query, ms': (db) => each(() => db.query(INBOX, { args: ['bob'] })),
    'pipelined commits a second': (db) => rate(db, 5000, 1),
    'facts a second, 10,000 a commit': (db) => rate(db, 20, 10_000),
    'a commit and its update on another server, ms': (db) => heard(db, db === own ? own : other),
  };
  const rows = [];
  for (const [measure, take] of Object.entries(MEASURES)) {
    const pairs = [];
    for (let round = 0; round <= ROUNDS; round++) pairs.push([await take(own), await take(shared)]);
    const middle = (read) => median(pairs.slice(1).map(read));
    rows.push({
      measure,
      LevelDB: middle(([a]) => a),
      JetStream: middle(([, b]) => b),
      ratio: middle(([a, b]) => b / a),
    });
  }
  assert.equal((await own.stats()).facts, (await other.stats()).facts);
  await Promise.all([own, shared, other].map((db) => db.close()));
  return rows;
}

/** Each subscriber has arguments of its own, and each commit concerns a thousand of them. */
async function subscribers(servers) {
  const address = servers.map((server) => server.address);
  const clients = await Promise.all(times(20, () => connect({ address, keepalive: 20_000 })));
  for (const server of address)
    await connect({ address: server }).then((db) => db.stats().then(() => db.close()));
  const total = (read) => sum(servers.map(({ pid }) => read(pid)));
  const [memory, began] = [total(residentMB), total(cpuMs)];
  const readers = [];
  for (let from = 0; from < SUBSCRIBERS; from += 500)
    readers.push(
      ...(await Promise.all(times(500, (i) => follow(clients[i % 20], INBOX, [from + i], false)))),
    );
  const [held, joined] = [total(residentMB) - memory, total(cpuMs)];
  for (let from = 0; from < 3 * SUBSCRIBERS; from += 1000) {
    const users = times(1000, (i) => (from + i) % SUBSCRIBERS);
    await clients[0].transact(users.map((user, i) => ['add', from + i, ':to', user]));
    await Promise.all(users.map((user) => readers[user].next()));
  }
  const told = total(cpuMs);
  assert.ok(readers.every(({ count }) => count === 3));
  await sleep(10_000);
  const idle = total(cpuMs) - told;
  const shares = [];
  for (const server of address) {
    const db = await connect({ address: server });
    shares.push((await db.stats().finally(() => db.close())).subscriptions / SUBSCRIBERS);
  }
  await Promise.all(clients.map((db) => db.close()));
  return {
    'larger share': Math.max(...shares),
    'KB each': (1000 * held) / SUBSCRIBERS,
    'CPU to join, µs': (1000 * (joined - began)) / SUBSCRIBERS,
    'CPU for an update, µs': (1000 * (told - joined)) / (3 * SUBSCRIBERS),
    'idle CPU, µs a second': (100 * idle) / SUBSCRIBERS,
  };
}

const [alone, spread] = [await withCluster(1, tenants), await withCluster(2, tenants)];
assert.deepEqual(spread.results, alone.results);
const [whole] = alone.usage;
printTable(
  `${TENANTS} tenants on one server, and on two`,
  [whole, ...spread.usage].map((usage, i) => ({
    server: ['alone', 'first of two', 'second of two'][i],
    ...usage,
    'share of rows': usage.arrangedRows / whole.arrangedRows,
    'share of work': usage.work / whole.work,
  })),
);
printTable(`One loaded tenant of ${FACTS_EACH} facts, in each process`, alone.costs);
printTable(
  "The shared log against a server's own, over gRPC",
  await withCluster(2, (servers) => withServer((single) => commits(servers, single))),
);
printTable(`${SUBSCRIBERS} subscribers of one database on two servers`, [await withCluster(2, subscribers)]);
