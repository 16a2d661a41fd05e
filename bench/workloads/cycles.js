// Cyclic joins on skewed graphs. db-ivm's plans pack tuples into numbers, which spares it all hashing.
import { filter, join, map } from '@tanstack/db-ivm';
import { cliques, squares, triangles } from '../by-hand/cycles.js';
import { sized } from '../options.js';
import { randomGraph } from './graphs.js';

const BASE = 2 ** 17;
const pack = (a, b) => a * BASE + b;
const unpack = (pair) => [Math.floor(pair / BASE), pair % BASE];
const byTarget = (edges) => edges.pipe(map(([a, b]) => [b, a]));
const asKeys = (edges) => edges.pipe(map(([a, b]) => [pack(a, b), 1]));

/** The middle of each path of two edges, by its ends. */
const wedges = (edges) =>
  byTarget(edges).pipe(
    join(edges),
    map(([b, [a, c]]) => [pack(a, c), b]),
  );

const closedWedges = (edges) => wedges(edges).pipe(join(asKeys(edges)));

const TRIANGLES = {
  query: '[:find ?a ?b ?c :where [?a :edge ?b] [?b :edge ?c] [?a :edge ?c]]',
  worst: '[:find ?a ?b ?c :where [?a :edge ?c] [?b :edge ?c] [?a :edge ?b]]',
  byHand: triangles,
};

export const CYCLES = {
  triangles: {
    ...TRIANGLES,
    tables: { edge: randomGraph(5000, sized(30_000, 60_000), 2.5) },
    datascript: true,
    ivm: [({ edge }) => closedWedges(edge).pipe(map(([ac, [b]]) => unpack(ac).toSpliced(1, 0, b)))],
  },
  'large-triangles': { ...TRIANGLES, tables: { edge: randomGraph(50_000, sized(300_000, 1_500_000), 2.5) } },
  '4-cycles': {
    tables: { edge: randomGraph(5000, sized(10_000, 30_000), 2.5) },
    query: '[:find ?a ?b ?c ?d :where [?a :edge ?b] [?b :edge ?c] [?c :edge ?d] [?d :edge ?a]]',
    worst: '[:find ?a ?b ?c ?d :where [?a :edge ?b] [?c :edge ?d] [?b :edge ?c] [?d :edge ?a]]',
    batches: 20,
    singles: 2000,
    byHand: squares,
    ivm: [
      ({ edge }) => {
        const there = wedges(edge);
        return there.pipe(
          join(there.pipe(map(([ca, d]) => [pack(ca % BASE, Math.floor(ca / BASE)), d]))),
          map(([ac, [b, d]]) => [Math.floor(ac / BASE), b, ac % BASE, d]),
        );
      },
    ],
  },
  '4-cliques': {
    tables: { edge: randomGraph(5000, sized(20_000, 50_000), 2.5) },
    query: `[:find ?a ?b ?c ?d :where
      [?a :edge ?b] [?b :edge ?c] [?a :edge ?c] [?a :edge ?d] [?b :edge ?d] [?c :edge ?d]]`,
    worst: `[:find ?a ?b ?c ?d :where
      [?a :edge ?b] [?c :edge ?d] [?a :edge ?d] [?b :edge ?c] [?b :edge ?d] [?a :edge ?c]]`,
    batches: 20,
    singles: 2000,
    byHand: cliques,
    ivm: [
      // Two triangles on one edge (a, b), and then the edge between their third corners.
      ({ edge }) => {
        const thirds = closedWedges(edge).pipe(
          map(([ac, [b]]) => [pack(Math.floor(ac / BASE), b), ac % BASE]),
        );
        return thirds.pipe(
          join(thirds),
          filter(([, [c, d]]) => c !== d),
          map(([ab, [c, d]]) => [pack(c, d), ab]),
          join(asKeys(edge)),
          map(([cd, [ab]]) => [...unpack(ab), ...unpack(cd)]),
        );
      },
    ],
  },
};
