// An aggregate as a view tree, against the same engine listing the join into the same sums.
// A rule with several bodies is listed, so a second body that never matches gives the baseline.
import assert from 'node:assert/strict';
import { open } from 'factflow';
import { housing, HOUSING_JOIN, HOUSING_VARIABLES } from '../../test/support/housing.js';
import { random, times } from '../../test/support/random.js';
import { follow, median, printTable, timed } from '../measure.js';

const ROUNDS = 3;

function housingWorkload(aggregate, postcodes, batches, batchSize) {
  const data = housing(postcodes, 10);
  const rows = times(batches, () => times(batchSize, (i) => data.row(data.names[i % data.names.length])));
  const attributesOf = (row) => Object.keys(row).filter((key) => key !== ':db/id');
  const retracting = (row) => attributesOf(row).map((name) => ['retract', row[':db/id'], name, row[name]]);
  // Each batch takes away the rows of the batch before, so the scale stays the same.
  const changes = rows.map((batch, i) => [...batch, ...(rows[i - 1] ?? []).flatMap(retracting)]);
  const attributes = data.names.flatMap((name) => attributesOf(data.row(name)));
  return { attributes, load: data.ops, changes, keys: '', aggregate, join: HOUSING_JOIN };
}

/** Each batch rewrites 500 orders, and moves `moves` customers to another city. */
function foreignKeyWorkload(moves) {
  const choices = random(1);
  const order = (id) => ({
    ':db/id': 100_000 + id,
    ':customer': choices.below(20_000),
    ':total': choices.below(500),
  });
  return {
    attributes: [':city', ':customer', ':total'],
    load: [...times(20_000, (id) => ['add', id, ':city', id % 100]), ...times(200_000, order)],
    changes: times(200, () => [
      ...times(500, () => order(choices.below(200_000))),
      ...times(moves, () => ['add', choices.below(20_000), ':city', choices.below(100)]),
    ]),
    keys: '?city',
    aggregate: '(sum ?total)',
    join: '[?c :city ?city] [?o :customer ?c] [?o :total ?total]',
  };
}

async function measure({ attributes, load, changes, keys, aggregate, join }, listed) {
  const db = await open();
  const rule = (extra) => `[(result ${keys} ${aggregate}) ${join} ${extra}]`;
  await db.defineAttributes(attributes.map((name) => ({ name, cardinality: 'one' })));
  await db.registerRules(rule('') + (listed ? rule('[0 :never 0]') : ''));
  await db.transact(load);
  const query = `[:find ${keys} ?n :where (result ${keys} ?n) :order-by ?n]`;
  const { result: reader, ms: first } = await timed(() => follow(db, query));
  const batches = [];
  for (const ops of changes) batches.push((await timed(() => reader.commit(ops))).ms);
  const { rows } = await db.query(query);
  await db.close();
  return { first, batch: median(batches), rows };
}

const table = [];
for (const [workload, definition] of Object.entries({
  'Housing, sum': housingWorkload('(sum ?house0)', 2000, 61, 100),
  'Housing, cofactor': housingWorkload(`(cofactor ${HOUSING_VARIABLES.join(' ')})`, 200, 3, 100),
  'key to foreign key, both sides change': foreignKeyWorkload(50),
  'key to foreign key, only orders change': foreignKeyWorkload(0),
})) {
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const [tree, listing] = [await measure(definition, false), await measure(definition, true)];
    assert.deepEqual(tree.rows, listing.rows);
    rounds.push({ tree, listing });
  }
  for (const [phase, name] of [
    ['first', 'first evaluation'],
    ['batch', 'one batch'],
  ]) {
    const of = (side) => median(rounds.map((round) => round[side][phase]));
    const ratio = median(rounds.map(({ tree, listing }) => listing[phase] / tree[phase]));
    table.push({
      workload: `${workload}: ${name}`,
      'listing ms': of('listing'),
      'tree ms': of('tree'),
      'times faster': ratio,
    });
  }
}
printTable('View trees against listing the join', table);
