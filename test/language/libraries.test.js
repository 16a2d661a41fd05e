import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { toEdn } from '../../dist/src/protocol/index.js';
import { Copy, sorted } from '../support/copy.js';
import { embedded } from '../support/databases.js';

const read = (file) => readFileSync(new URL(`../../rules/${file}`, import.meta.url), 'utf8');

/** For each library: a call, its rows on the sample facts, a change, and its rows after that. */
const CASES = {
  access: [
    [
      '(member-of "ana" ?g)',
      'engineering, platform, staff',
      ['retract', 'engineering', ':member/of'],
      'engineering, platform',
    ],
    ['(inside ?r "product")', 'plans, roadmap, runbook', ['retract', 'plans', ':resource/parent'], 'runbook'],
    [
      '(can-read "dev" ?r)',
      'handbook, product, runbook, wiki',
      ['add', 'product', ':deny/all', 'dev'],
      'handbook, wiki',
    ],
    [
      '(can-write ?u "roadmap")',
      'ana, engineering, platform',
      ['add', 'platform', ':member/of', 'contractors'],
      'engineering',
    ],
    ['(can-write "ben" ?r)', 'budget', ['add', 'ledgers', ':grant/write', 'staff'], 'budget, ledgers'],
    ['(may ?u :write "budget")', 'ben, root', ['add', 'ledgers', ':deny/all', 'staff'], 'root'],
  ],
  graph: [
    ['(reaches "b" ?n)', 'c, d, e', ['retract', 'c', ':edge/to'], 'c, d'],
    ['(on-cycle ?n)', 'c, e', ['add', 'd', ':edge/to', 'b'], 'b, c, d, e'],
    [
      '(hops "a" ?n ?d)',
      'a 0, b 1, c 1, d 2, e 2',
      ['retract', 'a', ':edge/to', 'c'],
      'a 0, b 1, c 2, d 2, e 3',
    ],
    ['(distance "a" ?n ?d)', 'a 0, b 2, c 3.5', ['retractEntity', 'road-2'], 'a 0, b 2, c 7'],
    ['(component ?n "x")', 'x, y', ['add', 'y', ':edge/to', 'd'], ''],
    ['(degree "c" ?d)', '3', ['retract', 'e', ':edge/to'], '3'],
    ['(triangle ?a ?b ?c)', 'a b c', ['add', 'd', ':edge/to', 'c'], 'a b c, b c d'],
    ['(same-generation "d" ?n)', 'c, e', ['retract', 'a', ':edge/to'], 'c'],
  ],
  fraud: [
    ['(ring-of-three ?a ?b ?c)', 'acct-1 acct-2 acct-3', ['retractEntity', 'transfer-3'], ''],
    [
      '(ring-of-four ?a _ _ ?d)',
      '',
      { ':db/id': 't', ':transfer/from': 'acct-4', ':transfer/to': 'acct-1' },
      'acct-1 acct-4',
    ],
    ['(on-ring ?a)', 'acct-1, acct-2, acct-3', ['retract', 'transfer-1', ':transfer/to'], ''],
    [
      '(identity-cluster ?a "acct-1")',
      'acct-1, acct-2, acct-3',
      ['retract', 'acct-3', ':account/device'],
      'acct-1, acct-2',
    ],
    ['(suspect ?a)', 'acct-1, acct-2, acct-3', ['retract', 'acct-2', ':account/phone'], 'acct-1'],
    [
      '(mule ?a ?in ?out)',
      'acct-2 9000 8800, acct-5 5000 4900',
      ['retractEntity', 'transfer-6'],
      'acct-2 9000 8800',
    ],
  ],
  velocity: [
    ['(recent-attempts ?c ?n)', 'card-1 3, card-2 2', ['retractEntity', 'attempt-1'], 'card-1 2, card-2 2'],
    [
      '(velocity-alert ?c ?why)',
      'card-1 :burst, card-2 :two-countries',
      ['retractEntity', 'attempt-5'],
      'card-1 :burst',
    ],
  ],
  parts: [
    ['(contains ?a "bolt")', 'bike, frame, wheel', ['retractEntity', 'line-4'], 'bike, frame'],
    [
      '(circular ?p)',
      '',
      { ':db/id': 'l', ':line/assembly': 'spoke', ':line/part': 'wheel' },
      'spoke, wheel',
    ],
    ['(needs "bike" "bolt" ?n)', '8', ['cas', 'line-1', ':line/quantity', 2, 3], '10'],
    ['(cost "bike" ?c)', '106', ['cas', 'tube', ':part/price', 12, 10], '94'],
    ['(short "bike" ?p ?n)', 'bolt 8, spoke 14', ['add', 'bolt', ':part/stock', 100], 'spoke 14'],
    ['(lead-time "bike" ?d)', '13', ['cas', 'spoke', ':part/days', 10, 1], '9'],
  ],
  'order-book': [
    ['(vwap ?v)', '110000', ['cas', 'b3', ':bid/volume', 20, 40], '100000'],
    ['(mst ?b ?v)', 'north 60000, south 70000', ['retractEntity', 'a2'], 'north -34000, south -24000'],
    ['(psp ?v)', '5800', ['retractEntity', 'b1'], '2200'],
    ['(axf ?b ?v)', 'north -40', ['cas', 'a2', ':ask/price', 3000, 3600], 'north -40, south 20'],
    ['(bsp ?b ?v)', 'north 10000', ['cas', 'b1', ':bid/time', 1, 9], 'north -10000'],
    [
      '(bsv ?b ?v)',
      'north 6050000000, south 1250000000',
      ['retractEntity', 'b2'],
      'north 1250000000, south 1250000000',
    ],
  ],
  sales: [
    [
      '(cube ?r :all ?n)',
      ':all 121, east 3, west 118',
      ['cas', 'chur', ':store/region', 'east', 'west'],
      ':all 121, west 121',
    ],
    ['(cube ?r "drinks" ?n)', ':all 103, east 3, west 100', ['retractEntity', 's1'], ':all 3, east 3'],
    ['(small-sales-revenue ?n)', '3', ['cas', 's1', ':sale/quantity', 40, 4], ''],
    ['(large-customer ?c 10 ?n)', 'ana 42', ['cas', 's3', ':sale/quantity', 1, 11], 'ana 42, ben 11'],
  ],
  regression: [
    ['(price-model ?m)', '40 4 20', ['retractEntity', 'pier school'], ''],
    ['(expected-price 75 4 ?p)', '420', ['cas', 'pier school', ':school/rating', 5, 4], '440'],
    ['(district-model "harbour" ?m)', '140 4', ['cas', 'h4', ':home/price', 540, 590], '90 5'],
    ['(area-price-correlation ?r)', '0.980580675690', ['retract', 'h1', ':home/area'], '0.981980506061'],
  ],
  'points-to': [
    ['(points-to "result" ?o)', 'Item@2', ['retract', 'alias', ':var/copies'], ''],
    [
      '(may-alias "item" ?v)',
      'inner, result',
      ['add', 'other', ':var/copies', 'result'],
      'inner, other, result',
    ],
    ['(uncalled ?f)', 'unused@8', ['retractEntity', 'line-7'], 'unused@8, unwrap@5'],
  ],
};

describe.each(Object.entries(CASES))('%s', (library, cases) => {
  test.each(cases)('%s', async (call, before, change, after) => {
    const db = await embedded();
    await db.registerRules(read(`${library}.edn`));
    await db.transact(JSON.parse(read(`${library}.facts.json`)));
    const query = `[:find ${call.match(/\?\w+/g).join(' ')} :where ${call}]`;
    const print = (rows) =>
      rows
        .map((row) => toEdn(row).replace(/["[\]]|(?<=\.\d{12})\d+/g, ''))
        .sort()
        .join(', ');
    const first = await db.query(query);
    expect([print(first.rows), first.warnings]).toEqual([before, []]);
    const copy = await Copy.of(db, query);
    const live = await copy.after(db.transact([change]));
    const { rows } = await db.query(query);
    expect([print(rows), live]).toEqual([after, sorted(rows)]);
  });
});

describe('velocity, fed by a writer', () => {
  const minute = (n) => new Date(Date.UTC(2025, 2, 14, 9, n));
  async function feed() {
    const db = await embedded();
    await db.defineAttributes(JSON.parse(read('velocity.attributes.json')));
    await db.registerRules(read('velocity.edn'));
    return { db, writer: await db.writer('terminals') };
  }

  test('an alert appears with the third attempt, and lapses ten minutes after the first', async () => {
    const { db, writer } = await feed();
    for (const n of [8, 0, 4])
      await writer.write(minute(n), [{ ':db/id': n, ':attempt/card': 'card-1', ':attempt/country': 'CH' }]);
    const alerts = [minute(8) - 1, minute(8), minute(10) - 1, minute(10)].map((through) =>
      db.query('[:find ?card :where (velocity-alert ?card :burst)]', { through }),
    );
    await writer.advance(minute(11));
    expect((await Promise.all(alerts)).map(({ rows }) => rows.join())).toEqual(['', 'card-1', 'card-1', '']);
  });

  test('spending starts anew with each hour', async () => {
    const { db, writer } = await feed();
    await db.transact([['add', 'card-1', ':card/hourly-limit', 500]]);
    for (const n of [0, 59, 60])
      await writer.write(minute(n), [
        { ':db/id': n, ':charge/card': 'card-1', ':charge/amount': 300, ':charge/at': minute(n) },
      ]);
    await writer.close();
    const { rows } = await db.query(
      '[:find ?card ?hour ?total :where (over-hourly-limit ?card ?hour ?total)]',
    );
    expect(rows).toEqual([['card-1', minute(0), 600]]);
  });
});

test('every library is tested, and one database can hold them all', async () => {
  const files = readdirSync(new URL('../../rules', import.meta.url)).filter((file) => file.endsWith('.edn'));
  expect(files).toEqual(
    Object.keys(CASES)
      .map((library) => `${library}.edn`)
      .sort(),
  );
  const db = await embedded();
  for (const file of files) await db.registerRules(read(file));
  expect(await db.stats()).toMatchObject({ tx: files.length });
});
