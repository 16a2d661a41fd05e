// Joins and aggregates over entities with one value for each attribute.
import { join, map, reduce, topKWithFractionalIndex } from '@tanstack/db-ivm';
import { vwap } from '../by-hand/vwap.js';
import { sized } from '../options.js';
import { choices } from './history.js';

/** `ranges` gives each attribute's bound. Values start at 1, and entities at `first`. */
const table = (rows, ranges, first = 1) => ({
  attributes: Object.keys(ranges),
  single: true,
  rows,
  row: (place) => [first + place, ...Object.values(ranges).map((bound) => 1 + choices.below(bound - 1))],
});

const RANGE = 1000;
const ENTITIES = sized(25_000, 250_000);
const [CUSTOMERS, ORDERS] = sized([10_000, 45_000], [100_000, 450_000]);
const POSTCODES = sized(2000, 20_000);

/** Adds up what `termOf` gives for each value of a key. */
const summed = (termOf) =>
  reduce((values) => {
    let [sum, count] = [0, 0];
    for (const [value, times] of values) {
      sum += termOf(value) * times;
      count += times;
    }
    return count > 0 ? [[sum, 1]] : [];
  });

/** Joins on the key, and makes one number of the two values. */
const combined = (left, right, combine) =>
  left.pipe(
    join(right),
    map(([key, [a, b]]) => [key, combine(a, b)]),
  );

const packed = (left, right, base = RANGE) => combined(left, right, (a, b) => a * base + b);
const digits = ([entity, n]) => [
  entity,
  ...[3, 2, 1, 0].map((place) => Math.floor(n / RANGE ** place) % RANGE),
];

/** With and without summing each customer's totals below the join. */
const sumsByCity = (totalsByCustomer) =>
  [(totals) => totals, (totals) => totals.pipe(summed(Number))].map(
    (below) => (inputs) =>
      below(totalsByCustomer(inputs)).pipe(
        join(inputs.customer),
        map(([, [total, city]]) => [city, total]),
        summed(Number),
      ),
  );

const GROUPED_SUM = {
  query: '[:find ?city (sum ?t) :with ?o :where [?c :city ?city] [?o :customer ?c] [?o :total ?t]]',
  batches: 300,
  singles: 3000,
};

const HOUSING = { house: 10, shop: 10, institution: 4, restaurant: 5, demographics: 1, transport: 1 };

export const TABLES = {
  star: {
    tables: Object.fromEntries([...'abcd'].map((name) => [name, table(ENTITIES, { [`:${name}`]: RANGE })])),
    query: '[:find ?e ?a ?b ?c ?d :where [?e :a ?a] [?e :b ?b] [?e :c ?c] [?e :d ?d]]',
    batches: 300,
    datascript: true,
    ivm: [
      ({ a, b, c, d }) => packed(packed(a, b), packed(c, d), RANGE ** 2).pipe(map(digits)),
      ({ a, b, c, d }) => packed(packed(packed(a, b), c), d).pipe(map(digits)),
    ],
  },
  'grouped-sum': {
    ...GROUPED_SUM,
    tables: {
      customer: table(CUSTOMERS, { ':city': 100 }),
      buyer: table(ORDERS, { ':customer': CUSTOMERS }, CUSTOMERS + 1),
      total: table(ORDERS, { ':total': 500 }, CUSTOMERS + 1),
    },
    datascript: true,
    ivm: sumsByCity(({ buyer, total }) =>
      buyer.pipe(
        join(total),
        map(([, pair]) => pair),
      ),
    ),
  },
  // An order is replaced whole: one row for db-ivm, which needs one join less, and two facts for factflow.
  'grouped-sum-of-rows': {
    ...GROUPED_SUM,
    tables: {
      customer: table(CUSTOMERS, { ':city': 100 }),
      order: table(ORDERS, { ':customer': CUSTOMERS, ':total': 500 }, CUSTOMERS + 1),
    },
    ivm: sumsByCity(({ order }) => order.pipe(map(([, customer, total]) => [customer, total]))),
  },
  'top-k': {
    tables: { score: table(sized(50_000, 200_000), { ':score': 2 ** 29 }) },
    query: '[:find ?e ?score :where [?e :score ?score] :order-by [?score :desc] :limit 100]',
    batches: 20,
    ivm: [
      ({ score }) =>
        score.pipe(
          topKWithFractionalIndex((a, b) => b - a, { limit: 100 }),
          map(([entity, [value]]) => [entity, value]),
        ),
    ],
  },
  // Six relations in a star on the postcode. db-ivm sums each below the join, as a view tree does.
  housing: {
    tables: Object.fromEntries(
      Object.entries(HOUSING).map(([name, rows], i) => [
        name,
        table(
          rows * POSTCODES,
          { [`:${name}-at`]: POSTCODES, ...(i === 0 && { ':price': RANGE }) },
          10 * i * POSTCODES,
        ),
      ]),
    ),
    query: `[:find (sum ?price) :with ?${Object.keys(HOUSING).join(' ?')} :where [?house :price ?price]
      ${Object.keys(HOUSING)
        .map((name) => `[?${name} :${name}-at ?postcode]`)
        .join(' ')}]`,
    singles: 2000,
    ivm: [
      (inputs) =>
        Object.values(inputs)
          .map((rows) =>
            rows.pipe(
              map(([, postcode, price = 1]) => [postcode, price]),
              summed(Number),
            ),
          )
          .reduce((left, right) => combined(left, right, (a, b) => a * b))
          .pipe(
            map(([, product]) => [0, product]),
            summed(Number),
            map(([, sum]) => [sum]),
          ),
    ],
  },
  vwap: {
    tables: { bid: table(sized(50_000, 500_000), { ':price': sized(20_000, 200_000), ':volume': RANGE }) },
    rules: `[(volume (sum ?v)) [_ :volume ?v]]
      [(vwap (sum ?value)) [?b :price ?p] [?b :volume ?v] [(* ?p ?v) ?value]
       (aggregate [?p] {?below (sum ?w)} [?o :price ?q] [?o :volume ?w] [(<= ?q ?p)])
       (volume ?total) [(* 0.75 ?total) ?limit] [(> ?below ?limit)]]`,
    query: '[:find ?value :where (vwap ?value)]',
    batches: 20,
    singles: 2000,
    byHand: vwap,
  },
};
