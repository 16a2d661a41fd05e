// Recursive rules, which db-ivm does not have.
import { closure, reach, sameGeneration, shortestPaths } from '../by-hand/recursion.js';
import { sized } from '../options.js';
import { grid, randomGraph, tree } from './graphs.js';
import { choices } from './history.js';

/** One edge of these graphs can decide thousands of rows, so there are no batches. */
const onEach = (name, workload, graphs) =>
  Object.entries(graphs).map(([shape, edge]) => [
    `${name}-${shape}`,
    { ...workload, tables: { edge }, batches: 0, singles: 300 },
  ]);

const CLOSURE = {
  rules: '[(path ?a ?b) [?a :edge ?b]] [(path ?a ?c) (path ?a ?b) [?b :edge ?c]]',
  query: '[:find ?a ?b :where (path ?a ?b)]',
  byHand: closure,
};

const SAME_GENERATION = {
  rules: `[(same ?a ?b) [?p :edge ?a] [?p :edge ?b] [(!= ?a ?b)]]
    [(same ?a ?b) (same ?x ?y) [?x :edge ?a] [?y :edge ?b]]`,
  query: '[:find ?a ?b :where (same ?a ?b)]',
  byHand: sameGeneration,
};

const [PLACES, GROUPS, USERS, DOCUMENTS] = sized(
  [20_000, 5000, 5000, 90_000],
  [200_000, 50_000, 50_000, 900_000],
);
const group = (below = GROUPS) => `group-${choices.below(below)}`;

export const RECURSION = Object.fromEntries([
  ...onEach('closure', CLOSURE, {
    tree: tree(sized(20_000, 200_000)),
    grid: grid(sized(25, 45)),
    random: randomGraph(sized(600, 1800), sized(1200, 3600)),
  }),
  ...onEach('same-generation', SAME_GENERATION, {
    tree: tree(sized(1200, 3600)),
    grid: grid(sized(50, 110)),
    random: randomGraph(sized(500, 1500), sized(1000, 3000)),
  }),
  [
    'reachability',
    {
      tables: {
        root: { attributes: [':root'], rows: 10, fixed: true, row: (i) => [i + 1, true] },
        edge: randomGraph(sized(200_000, 1_000_000), sized(400_000, 2_000_000)),
      },
      rules: '[(reached ?n) [?n :root true]] [(reached ?n) (reached ?m) [?m :edge ?n]]',
      query: '[:find ?n :where (reached ?n)]',
      byHand: reach,
    },
  ],
  [
    'shortest-paths',
    {
      tables: {
        road: {
          attributes: [':from', ':to', ':length'],
          single: true,
          nodes: PLACES,
          rows: 4 * PLACES,
          row: (road) => [road, road % PLACES, choices.below(PLACES), choices.between(1, 100)],
        },
      },
      rules: `[(distance ?from ?from 0)]
        [(distance ?from ?to (min ?d))
         (distance ?from ?via ?before) [?r :from ?via] [?r :to ?to] [?r :length ?length] [(+ ?before ?length) ?d]]`,
      query: '[:find ?to ?d :where (distance 0 ?to ?d)]',
      batches: 10,
      singles: 2000,
      byHand: shortestPaths,
    },
  ],
  [
    'permissions',
    {
      tables: {
        group: { attributes: [':member'], rows: GROUPS - 2, row: (i) => [`group-${i + 2}`, group(i + 2)] },
        user: { attributes: [':member'], rows: USERS, row: (i) => [`user-${i >> 2}`, group()] },
        grant: { attributes: [':reader'], rows: DOCUMENTS, row: (i) => [`document-${i}`, group()] },
      },
      rules: '[(in ?who ?g) [?who :member ?g]] [(in ?who ?g) [?who :member ?inner] (in ?inner ?g)]',
      query: '[:find ?doc :where (in "user-7" ?g) [?doc :reader ?g]]',
      datascript: true,
    },
  ],
]);
