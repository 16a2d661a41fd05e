// One-shot reads with new arguments each time, on 500,000 permission facts, against SQLite's prepared, indexed queries.
import assert from 'node:assert/strict';
import { connect, open } from 'factflow';
import { random, times } from '../../test/support/random.js';
import { follow, printTable, quantile, timed } from '../measure.js';
import { seed } from '../options.js';
import { withServer } from '../server.js';

const { Sqlite } = await import('../peers/index.js').catch((error) => {
  if (error.code !== 'ERR_MODULE_NOT_FOUND') throw error;
  console.error('The suite reads needs better-sqlite3. Run: npm install --prefix bench/peers');
  process.exit(2);
});

const [USERS, GROUPS, FOLDERS, DOCUMENTS] = [20_000, 2000, 20_000, 200_000];
const [GROUPS_IN_TREE, FOLDERS_IN_TREE] = [10, 20];
const [QUESTIONS, COMPARED, RUN_MS, IN_FLIGHT] = [200_000, 20, 1500, 64];
const [SUBSCRIBERS, LOAD_BATCH] = [1000, 20_000];

const RULES = `
  [(member ?u ?g) [?g :member ?u]]
  [(member ?u ?g) [?g :subgroup ?s] (member ?u ?s)]
  [(can-read ?u ?o) [?o :viewer ?u]]
  [(can-read ?u ?o) [?o :viewer-group ?g] (member ?u ?g)]
  [(can-read ?u ?o) [?o :parent ?p] (can-read ?u ?p)]`;

// In SQLite, `cross join` fixes the order of a join, and a unary `+` keeps a column from being used for an index lookup.
const GROUPS_OF_USER = `g(x) as (
  select e from t where v = :u and a = ':member'
  union select t.e from g cross join t where t.v = g.x and t.a = ':subgroup')`;
const READS = {
  check: {
    text: '[:find ?o :in $ ?u ?o :where (can-read ?u ?o)]',
    args: ({ u, o }) => [u, o],
    sql: `with recursive ${GROUPS_OF_USER},
      up(x) as (select :o union select t.v from up cross join t where t.e = up.x and t.a = ':parent')
      select :o
      where exists (select 1 from up cross join t where t.e = up.x and t.a = ':viewer' and t.v = :u)
      or exists (select 1 from up cross join t where t.e = up.x and t.a = ':viewer-group' and +t.v in g)`,
  },
  list: {
    text: '[:find ?o :in $ ?u :where (can-read ?u ?o)]',
    args: ({ u }) => [u],
    sql: `with recursive ${GROUPS_OF_USER},
      down(x) as (
        select e from t where v = :u and a = ':viewer'
        union select t.e from g cross join t where t.v = g.x and t.a = ':viewer-group'
        union select t.e from down cross join t where t.v = down.x and t.a = ':parent')
      select x from down`,
  },
  lookup: {
    text: '[:find ?p :in $ ?o :where [?o :parent ?p]]',
    args: ({ o }) => [o],
    sql: `select v from t where e = :o and a = ':parent'`,
  },
};

const { below } = random(seed);

/** Groups and folders form small trees. Half of the questions are about the viewer of the document's top folder. */
function generate() {
  const [anyUser, anyGroup] = [() => `u${below(USERS)}`, () => `g${below(GROUPS)}`];
  const earlierInTree = (node, size) => node - 1 - below(node % size);
  const viewers = times(FOLDERS, anyUser);
  const homes = times(DOCUMENTS, () => below(FOLDERS));
  const facts = times(2 * USERS, (i) => [anyGroup(), ':member', `u${i >> 1}`]);
  for (let g = 0; g < GROUPS; g++)
    if (g % GROUPS_IN_TREE > 0) facts.push([`g${earlierInTree(g, GROUPS_IN_TREE)}`, ':subgroup', `g${g}`]);
  for (const [f, viewer] of viewers.entries()) {
    if (f % FOLDERS_IN_TREE > 0) facts.push([`f${f}`, ':parent', `f${earlierInTree(f, FOLDERS_IN_TREE)}`]);
    facts.push([`f${f}`, ':viewer', viewer], [`f${f}`, ':viewer-group', anyGroup()]);
  }
  for (const [d, home] of homes.entries())
    facts.push([`d${d}`, ':parent', `f${home}`], [`d${d}`, ':viewer', anyUser()]);
  const questions = times(QUESTIONS, (i) => {
    const d = below(DOCUMENTS);
    const top = homes[d] - (homes[d] % FOLDERS_IN_TREE);
    return { u: i % 2 === 0 ? viewers[top] : anyUser(), o: `d${d}` };
  });
  return { facts, questions };
}

const { facts, questions } = generate();

function loadedSqlite() {
  const sqlite = new Sqlite(':memory:');
  sqlite.exec('create table t (e, a, v, primary key (e, a, v)) without rowid');
  sqlite.exec('create index back on t (v, a, e)');
  const insert = sqlite.prepare('insert or ignore into t values (?, ?, ?)');
  sqlite.transaction(() => facts.forEach((fact) => insert.run(fact)))();
  return sqlite;
}

async function loaded(db) {
  for (let i = 0; i < facts.length; i += LOAD_BATCH)
    await db.transact(facts.slice(i, i + LOAD_BATCH).map((fact) => ['add', ...fact]));
  await db.registerRules(RULES);
  return db;
}

/** Calls a second, after a warm-up. No question is asked twice until all have been. */
async function rate(ask, inFlight = 1) {
  let asked = 0;
  const run = async () => {
    const [before, began] = [asked, performance.now()];
    const keepAsking = async () => {
      while (performance.now() - began < RUN_MS) await ask(questions[asked++ % QUESTIONS]);
    };
    await Promise.all(times(inFlight, keepAsking));
    return (1000 * (asked - before)) / (performance.now() - began);
  };
  await run();
  return run();
}

async function compare(read, db, sqlite, { text, args, sql }, inFlight) {
  const statement = sqlite.prepare(sql).raw();
  const askSqlite = (question) => statement.all(question);
  const ask = (question) => db.query(text, { args: args(question) });
  for (const question of questions.slice(-COMPARED)) {
    const { rows } = await ask(question);
    const message = `${read} differs from SQLite for ${args(question)}`;
    assert.deepEqual(rows.toSorted(), askSqlite(question).toSorted(), message);
  }
  const theirs = await rate(askSqlite);
  const ours = await rate(ask, inFlight);
  return { read, 'factflow reads/s': ours, 'SQLite reads/s': theirs, ratio: ours / theirs };
}

/** Each subscriber in turn is granted a document that they could not read, and loses it again. */
async function following(db) {
  const subscribers = [];
  for (const user of times(SUBSCRIBERS, (u) => `u${u}`)) {
    const reader = await follow(db, READS.list.text, [user], false);
    const readable = new Set(reader.rows.flat());
    let document;
    do document = `d${below(DOCUMENTS)}`;
    while (readable.has(document));
    subscribers.push({ user, reader, document });
  }
  const run = async () => {
    const samples = [];
    for (const { user, reader, document } of subscribers) {
      for (const op of ['add', 'retract']) {
        samples.push((await timed(() => reader.commit([[op, document, ':viewer', user]]))).ms);
        const { added, removed } = reader.last;
        assert.deepEqual([added, removed], op === 'add' ? [[[document]], []] : [[], [[document]]]);
      }
    }
    return samples;
  };
  await run();
  const samples = await run();
  return {
    change: 'grant or revoke one document',
    'median ms': quantile(samples, 0.5),
    'p99 ms': quantile(samples, 0.99),
  };
}

const [sqlite, embedded] = [loadedSqlite(), await loaded(await open())];
const table = [];
for (const [name, read] of Object.entries(READS)) table.push(await compare(name, embedded, sqlite, read));
// This comes after the reads, because a query that matches an open subscription evaluates nothing.
const followed = await following(embedded);
await embedded.close();

await withServer(async ({ address }) => {
  const remote = await loaded(await connect({ address }));
  table.push(
    await compare(`check over gRPC, ${IN_FLIGHT} in flight`, remote, sqlite, READS.check, IN_FLIGHT),
  );
  await remote.close();
});
printTable('One-shot reads against SQLite', table);
printTable('From transact to the update, with 1,000 users subscribed to their lists', [followed]);
