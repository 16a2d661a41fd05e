// A tentative result must equal that of a second database, which has had the same calls and then closed every writer.
import assert from 'node:assert/strict';
import { open } from 'factflow';
import { expect, test } from 'vitest';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { show, sorted } from '../support/copy.js';
import { adding } from '../support/databases.js';
import { random, times } from '../support/random.js';

const [SEEDS, ORDERS] = [Number(process.env.FACTFLOW_SEEDS ?? 8), 3];
const WRITERS = ['east', 'north', 'west'];
const ALL = '[:find ?e ?a ?v :where [?e ?a ?v]]';
const RULES = '[(reach ?a ?b) [?a :link ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :link ?c]]';
const QUERIES = [
  ALL,
  '[:find ?a (count ?b) (avg ?l) :where (reach ?a ?b) [?b :level ?l] (not [?a :name "n0"])]',
];
/** Facts that `transact` adds expire by the clock, so every `ttl` is long, and event time is on the same scale. */
const HOUR = 3_600_000;

const declarations = (ttl) => [
  { name: ':link', type: 'ref', ttl: ttl && ttl * HOUR },
  { name: ':level', cardinality: 'one', ttl: 11 * HOUR },
  { name: ':name', cardinality: 'one', unique: true },
];

function opsOf({ below, between, pick, weighted }) {
  const entity = () => pick([0, 1, 2, 'x', 'y']);
  const op = () =>
    weighted([
      [10, () => ['add', entity(), ':link', entity()]],
      [6, () => ['add', entity(), ':level', below(3) / 2]],
      [6, () => ['add', entity(), ':name', `n${below(4)}`]],
      [3, () => ['retract', entity(), ':link', entity()]],
      [2, () => ['retract', entity(), ':name']],
      [4, () => ['cas', entity(), ':level', pick([null, 0, 0.5]), below(3) / 2]],
      [2, () => ['retractEntity', entity()]],
    ]);
  return times(between(1, 2), op);
}

/** The same writes in a random order of arrival, among advances, plain transactions and new declarations. */
function callsOf(writes, choices) {
  const left = choices.shuffled(writes);
  const calls = [];
  while (left.length > 0) {
    if (choices.chance(0.5)) left.sort((a, b) => b.time - a.time);
    const [{ writer, time, ops }] = left.splice(choices.chance(0.7) ? -1 : choices.below(left.length), 1);
    calls.push((_, writers) => writers[writer].write(time * HOUR, ops));
    const other = choices.below(WRITERS.length);
    const safe = Math.min(45, ...left.flatMap((write) => (write.writer === other ? write.time : [])));
    const [plain, ttl] = [opsOf(choices), choices.pick([undefined, 3, 7, 20])];
    if (choices.chance(0.5)) calls.push((_, writers) => writers[other].advance(safe * HOUR));
    if (choices.chance(0.2)) calls.push((db) => db.transact(plain).catch(({ reason }) => assert.ok(reason)));
    if (choices.chance(0.05)) calls.push((db) => db.defineAttributes(declarations(ttl)));
  }
  return calls;
}

async function start() {
  const db = await open({ workers: 1 });
  await db.defineAttributes(declarations(7));
  return [db, await Promise.all(WRITERS.map((name) => db.writer(name, { from: 0 })))];
}

async function factsAfterClosing(calls) {
  const [db, writers] = await start();
  for (const call of calls) await call(db, writers);
  for (const writer of writers) await writer.close();
  const facts = new Facts();
  facts.transact(adding((await db.query(ALL)).rows.map(([e, a, v]) => [e, String(a), v])));
  await db.close();
  return facts;
}

/** Reads updates until the copy of the result is as expected. Returns how many rows were withdrawn on the way. */
async function readUntil({ subscription, rows }, expected) {
  let withdrawn = 0;
  const timer = setTimeout(() => subscription.close(), 10_000);
  while (show([...rows].sort()) !== show(expected)) {
    const { value: update } = await subscription.next();
    if (!update) assert.deepEqual([...rows].sort(), expected);
    assert.equal(update.cursor, '');
    for (const row of update.removed) assert.ok(rows.delete(show(row)));
    for (const row of update.added) assert.ok(rows.size < rows.add(show(row)).size);
    withdrawn += update.removed.length;
  }
  clearTimeout(timer);
  return withdrawn;
}

test(
  'a tentative result is that of closing every writer, in any order of arrival',
  async () => {
    let withdrawn = 0;
    for (let seed = 0; seed < SEEDS * ORDERS; seed++) {
      const [same, choices] = [random(Math.floor(seed / ORDERS)), random(seed)];
      const writes = times(30, () => ({ writer: same.below(3), time: 2 * same.below(20), ops: opsOf(same) }));
      const [calls, [db, writers], readers] = [callsOf(writes, choices), await start(), []];
      await db.registerRules(RULES);
      for (const [done, call] of calls.entries()) {
        await call(db, writers);
        if (done < calls.length - 1 && !choices.chance(0.15)) continue;
        const facts = await factsAfterClosing(calls.slice(0, done + 1));
        for (const [i, query] of QUERIES.entries()) {
          const expected = sorted(evaluate(facts, query, { rules: RULES }));
          const { tx, frontier, rows } = await db.query(query, { tentative: true });
          expect(await db.stats(), `seed ${seed}`).toMatchObject({ tx, frontier });
          expect(sorted(rows), `seed ${seed}`).toEqual(expected);
          readers[i] ??= { subscription: db.subscribe(query, { tentative: true }), rows: new Set() };
          withdrawn += await readUntil(readers[i], expected);
        }
      }
      await db.close();
    }
    expect(withdrawn).toBeGreaterThan(5 * SEEDS * ORDERS);
  },
  20_000 * SEEDS,
);
