// A first evaluation, and one change to a live query, against DataScript running the query again.
import assert from 'node:assert/strict';
import datascript from 'datascript';
import { open } from 'factflow';
import { random, times } from '../../test/support/random.js';
import { follow, medianMs, printTable } from '../measure.js';

const CHANGES = 2001;
const choices = random(1);
const id = (count, from = 1) => from + choices.below(count);

// Clauses stand in the order that is best for DataScript, which runs them as written.
const WORKLOADS = {
  triangles: {
    facts: times(30_000, () => [id(3000), ':edge', id(3000)]),
    change: () => [id(3000), ':edge', id(3000)],
    query: '[:find ?a ?b ?c :where [?a :edge ?b] [?b :edge ?c] [?a :edge ?c]]',
  },
  'sum over a join': {
    facts: [
      ...times(10_000, (i) => [1 + i, ':city', `city ${i % 100}`]),
      ...times(45_000, (i) => [
        [20_000 + i, ':customer', id(10_000)],
        [20_000 + i, ':total', id(500)],
      ]).flat(),
    ],
    change: () => [id(45_000, 20_000), ':customer', id(10_000)],
    query: '[:find ?city (sum ?t) :with ?o ?c :where [?c :city ?city] [?o :customer ?c] [?o :total ?t]]',
  },
  'nested groups': {
    facts: [
      ...times(5000, (i) => [2 + i, ':member', 1 + (i >> 2)]),
      ...times(95_000, (i) => [10_000 + i, ':reader', id(5000)]),
    ],
    change: () => [id(95_000, 10_000), ':reader', id(50)],
    rules: '[[(in ?a ?g) [?a :member ?g]] [(in ?a ?g) [?a :member ?x] (in ?x ?g)]]',
    query: '[:find ?doc :in $ % :where (in 5000 ?g) [?doc :reader ?g]]',
  },
};

const theirs = (text) => text.replace(/ (:(?!where|with|in)[a-z]+)/g, ' "$1"');

const rows = [];
for (const [workload, { facts, change, rules, query }] of Object.entries(WORKLOADS)) {
  const changes = times(CHANGES, change);
  const indexed = { ':db/cardinality': ':db.cardinality/many', ':db/index': true };
  const peerOf = (all) =>
    datascript.db_with(
      datascript.empty_db(Object.fromEntries(facts.map(([, attribute]) => [attribute, indexed]))),
      all.map((fact) => [':db/add', ...fact]),
    );
  const ask = (peer) => datascript.q(theirs(query), peer, ...(rules ? [theirs(rules)] : []));
  const peer = peerOf(facts);
  const peerMs = await medianMs(
    times(5, () => peer),
    ask,
  );

  const db = await open();
  await db.transact(facts.map((fact) => ['add', ...fact]));
  if (rules) await db.registerRules(rules);
  const firstMs = await medianMs(
    times(5, () => query),
    (text) => db.query(text),
  );
  const reader = await follow(db, query);
  const changeMs = await medianMs(changes, (fact) => reader.commit([['add', ...fact]]));

  const expected = ask(peerOf([...facts, ...changes]));
  assert.deepEqual((await db.query(query)).rows.sort(), expected.sort());
  assert.equal(reader.count, expected.length);
  await db.close();
  rows.push({
    workload,
    'DataScript ms': peerMs,
    'first ms': firstMs,
    'times faster': peerMs / firstMs,
    'change ms': changeMs,
    'times faster ': peerMs / changeMs,
  });
}
printTable('Against DataScript, in memory', rows);
