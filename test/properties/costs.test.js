// Generates ordinary queries over an ordinary schema, each in several wordings, and looks for cliffs in their cost.
import { expect, test } from 'vitest';
import { sorted } from '../support/copy.js';
import { embedded, workOf } from '../support/databases.js';
import { random, times } from '../support/random.js';

const SEEDS = Number(process.env.FACTFLOW_SEEDS ?? 80);
const [SMALL, LARGE] = [300, 1200];
/** Reading and indexing each order of the small shop once costs about this much, so less says nothing about growth. */
const FLOOR = 20 * SMALL;

/** Orders refer to customers and products, and customers to cities. `next` links orders in chains of four. */
function shop(orders) {
  const { below } = random(1);
  return [
    ...times(orders, (i) => ({
      ':db/id': `order ${i}`,
      ':customer': `customer ${below(orders / 4)}`,
      ':product': `product ${below(orders / 10)}`,
      ':total': below(1e6),
      ':status': below(3),
      ':tag': [below(20), below(20)],
      ...(i % 4 > 0 && { ':next': `order ${i - 1}` }),
    })),
    ...times(orders / 4, (i) => ({
      ':db/id': `customer ${i}`,
      ':city': below(5),
      ':email': `${i}@`,
      ':phone': `+${i}`,
    })),
    ...times(orders / 10, (i) => ({
      ':db/id': `product ${i}`,
      ':price': below(100),
      ':contact': i % 2 ? `${i}@` : `+${i}`,
    })),
  ];
}

const RULES = `
  [(after ?a ?b) [?a :next ?b]] [(after ?a ?b) [?a :next ?x] (after ?x ?b)]
  [(after-left ?a ?b) [?a :next ?b]] [(after-left ?a ?b) (after-left ?a ?x) [?x :next ?b]]
  [(in-city ?o ?city) [?o :customer ?c] [?c :city ?city]]
  [(extreme ?t) [(< ?t 200000)]] [(extreme ?t) [(> ?t 800000)]]
  [(bought-other ?c ?p) [?x :customer ?c] [?x :product ?q] [(!= ?q ?p)]]
  [(share-tag ?a ?b) [?a :tag ?u] [?b :tag ?u]]
  [(beaten ?o ?s ?t) [?x :status ?s] [?x :total ?u] [(>= ?u ?t)] [(!= ?x ?o)]]`;

/** Conditions on an order `?o`. Each is a list of equivalent wordings, and a wording is a list of clauses. */
const CONDITIONS = [
  [
    ['[?o :status 1]'],
    ['[?o :status ?s1]', '[(= ?s1 1)]'],
    ['(not-join [?o] [?o :status ?s1] [(!= ?s1 1)])'],
  ],
  [['[?o :customer ?c]', '[?c :city 2]'], ['(in-city ?o 2)'], ['(in-city ?o ?city)', '[(= ?city 2)]']],
  ['(or [(< ?t 200000)] [(> ?t 800000)])', '(not [(>= ?t 200000)] [(<= ?t 800000)])', '(extreme ?t)'].map(
    (test) => ['[?o :total ?t]', test],
  ),
  ['(not-join [?c ?p] [?x :customer ?c] [?x :product ?q] [(!= ?q ?p)])', '(not (bought-other ?c ?p))'].map(
    (test) => ['[?o :customer ?c]', '[?o :product ?p]', test],
  ),
  ['(not-join [?o ?n] [?o :tag ?u] [?n :tag ?u])', '(not (share-tag ?o ?n))'].map((test) => [
    '[?o :next ?n]',
    test,
  ]),
  [
    ['(not-join [?o ?s ?t] [?x :status ?s] [?x :total ?u] [(>= ?u ?t)] [(!= ?x ?o)])'],
    ['(not-join [?s ?t] [?x :status ?s] [?x :total ?u] [(> ?u ?t)])'],
    ['(not (beaten ?o ?s ?t))'],
    ['(aggregate [?s] {?t (max ?u)} [?x :status ?s] [?x :total ?u])'],
  ].map((test) => ['[?o :status ?s]', '[?o :total ?t]', ...test]),
  ['after', 'after-left'].map((rule) => [`(or-join [?o] (and (${rule} ?o ?earlier) [?earlier :status 0]))`]),
  [
    ['[?k :email ?e]', '[?k :phone ?f]', '(or [(= ?at ?e)] [(= ?at ?f)])'],
    ['(or [?k :email ?at] [?k :phone ?at])'],
  ].map((match) => ['[?o :product ?p]', '[?p :contact ?at]', '[?k :city 1]', ...match]),
];
const FINDS = ['?o', '?o ?total', '(count ?o)', '?buyer (sum ?total)', '?buyer (max ?total)'];

function wordingsOf(choices) {
  const conditions = choices.shuffled(CONDITIONS).slice(0, choices.between(1, 3));
  const find = choices.pick(FINDS);
  return times(2, () => {
    const clauses = ['[?o :total ?total]', '[?o :customer ?buyer]', ...conditions.flatMap(choices.pick)];
    return `[:find ${find} :where ${choices.shuffled([...new Set(clauses)]).join(' ')}]`;
  });
}

test(
  'ordinary queries cost no more than their input and output, however they are worded',
  async () => {
    const [small, large] = [await embedded(), await embedded()];
    for (const [db, orders] of [
      [small, SMALL],
      [large, LARGE],
    ]) {
      await db.transact(shop(orders));
      await db.registerRules(RULES);
    }
    const measure = async (db, query) => {
      let [subscription, rows] = [];
      const work = await workOf(db, async () => {
        subscription = db.subscribe(query);
        rows = (await subscription.next()).value.added;
      });
      await subscription.close();
      return { work: Math.max(work, FLOOR), rows: sorted(rows) };
    };
    let nonEmpty = 0;
    for (let seed = 0; seed < SEEDS / 2; seed++) {
      const queries = wordingsOf(random(seed));
      const costs = [];
      for (const query of queries) {
        const [before, after] = [await measure(small, query), await measure(large, query)];
        // No query here has more rows than there are orders. Sorting may add a logarithm.
        expect(after.work / before.work, query).toBeLessThan((1.6 * LARGE) / SMALL);
        costs.push(after);
      }
      const [first, second] = costs;
      expect(second.rows, queries.join('\n')).toEqual(first.rows);
      expect(Math.max(first.work / second.work, second.work / first.work), queries.join('\n')).toBeLessThan(
        10,
      );
      if (first.rows.length > 0) nonEmpty++;
    }
    expect(nonEmpty).toBeGreaterThan(SEEDS / 4);
  },
  60_000 + 200 * SEEDS,
);
