// What a fact costs in memory, and how load, memory and one update grow with ten times the facts. All is in memory, on
// Node's default heap.
import assert from 'node:assert/strict';
import { open } from 'factflow';
import { random, times } from '../../test/support/random.js';
import { withSteps } from '../fresh.js';
import { follow, medianMs, printGrowth, printTable, resident, timed } from '../measure.js';
import { seed, sized } from '../options.js';
import { KINDS, loadColumns, MIXED } from '../workloads/columns.js';

const [SMALL, FACTS_EACH, UPDATES] = [sized(500_000, 2_000_000), 50_000, 20_000];
const choices = random(seed);

/** Distinct numbers below 2^30 that lie far apart. */
const scattered = (i, odd = 0x2c1b3c6d) => Math.imul(i, odd) & (2 ** 30 - 1);

/** The entity and the value of each of `count` facts. */
const SHAPES = {
  'a graph with 5 edges a node': (i, count) => [
    i % (count / 5),
    (scattered(i % (count / 5)) + scattered(Math.floor((5 * i) / count))) % (count / 5 + 1),
  ],
  'one of 1,000 values for each entity': (i) => [i, choices.below(1000)],
  'scattered entities and values, in pairs': (i) => [scattered(i >> 1), scattered((i + 1) >> 1, 0x1b873593)],
  'scattered entities and values, all distinct': (i) => [scattered(i), scattered(i, 0x1b873593)],
};
const [GRAPH] = Object.keys(SHAPES);

const opsOf = (shape, count, from) =>
  times(FACTS_EACH, (i) => {
    const [entity, value] = SHAPES[shape](from + i, count);
    return ['add', entity, ':link', value];
  });

/** History is left out, since it has a bound of its own. */
async function load(shape, count) {
  const db = await open({ retention: 0 });
  let [ms, worst] = [0, 0];
  for (let from = 0; from < count; from += FACTS_EACH) {
    const ops = opsOf(shape, count, from);
    ms += (await timed(() => db.transact(ops))).ms;
    // The first lookup by value builds the index, which is then kept.
    if (from === 0) await db.query('[:find ?e :where [?e :link 0]]');
    const { bytes, facts } = await db.stats();
    assert.equal(facts, from + FACTS_EACH);
    if (facts >= count / 2) worst = Math.max(worst, bytes / facts);
  }
  return { db, ms, worst, bytes: (await db.stats()).bytes };
}

async function memory(shape, count) {
  // The compiler and the young generation take their memory in a smaller load first.
  await (await load(shape, 10 * FACTS_EACH)).db.close();
  const before = await resident();
  const { db, bytes, worst } = await load(shape, count);
  const grown = (await resident()) - before;
  await db.close();
  return {
    facts: shape,
    allocated: bytes / count,
    'most from half the size on': worst,
    resident: grown / count,
  };
}

async function columnMemory(label, kinds, count) {
  await (await loadColumns(kinds, 10 * FACTS_EACH)).db.close();
  const before = await resident();
  const { db } = await loadColumns(kinds, count);
  const [{ bytes }, grown] = [await db.stats(), (await resident()) - before];
  await db.close();
  return { values: label, allocated: bytes / count, resident: grown / count };
}

async function growth(count) {
  const { db, ms, bytes } = await load(GRAPH, count);
  const nodes = count / 5;
  await db.transact(times(1000, (i) => ['add', i, ':watched', true]));
  const query = '[:find ?a ?c :where [?a :watched true] [?a :link ?b] [?b :link ?c]]';
  const reader = await follow(db, query);
  // Each update takes away the edge of the one before.
  const edges = times(UPDATES + 1, (i) => [
    choices.below(i % 2 ? nodes : 1000),
    ':link',
    choices.below(nodes),
  ]);
  const update = await medianMs(
    times(UPDATES, (i) => [
      ['retract', ...edges[i]],
      ['add', ...edges[i + 1]],
    ]),
    reader.commit,
  );
  await reader.close();
  assert.equal(reader.count, (await db.query(query)).rows.length);
  return {
    'load, s': ms / 1000,
    'allocated, MB': bytes / 2 ** 20,
    'peak resident, MB': process.resourceUsage().maxRSS / 1024,
    'one update, ms': update,
  };
}

await withSteps(import.meta.url, { memory, columnMemory, growth }, (step) => {
  printTable(
    'Bytes for each of 2,000,000 integer facts, indexed both ways',
    Object.keys(SHAPES).map((shape) => step('memory', shape, 2_000_000)),
  );
  printTable('Bytes for each of 2,000,000 facts of single-valued attributes, read only by entity', [
    ...Object.keys(KINDS).map((kind) => step('columnMemory', kind, [kind], 2_000_000)),
    step('columnMemory', 'ten attributes, one of them strings', MIXED, 2_000_000),
  ]);
  printGrowth(SMALL, 10 * SMALL, (count) => step('growth', count));
});
