// The pairs of constructs that the property tests must try. There are two kinds:
// - "A with B": both occur in one query, or in the rules that it reaches;
// - "A alone in B": a clause is the only one of a kind of body. The planner has short cuts for such bodies.
import { BODIES, CLAUSES, CONSTRUCTS, Survey } from './constructs.js';

/** A longer program covers no pair. In it two constructs need not meet, and each hides the other's faults. */
const MAX_CLAUSES = 16;

const together = (a, b) => (a < b ? `${a} with ${b}` : `${b} with ${a}`);
export const alone = (clause, body) => `${clause} alone in ${body}`;
const twoOf = (items) => items.flatMap((a, i) => items.slice(i + 1).map((b) => [a, b]));

/** The pairs that the language forbids, with a query for each reason, and the error that refuses it. */
export const FORBIDDEN = [
  {
    reason: 'a factorised query finds only variables',
    pairs: CONSTRUCTS.filter((name) => /pull|aggregates? in :find|group in :find/.test(name)).map((name) =>
      together('factorised', name),
    ),
    queries: ['[:find (count ?e) :where [?e :a]]', '[:find (pull ?e [:a]) :where [?e :a]]'],
    options: { factorised: true },
    error: /finds only variables/,
  },
  {
    reason: 'a factorised query has no order or window',
    pairs: [':order-by', ':desc', 'hidden sort key', ':limit', ':offset'].map((name) =>
      together('factorised', name),
    ),
    queries: [':order-by ?e', ':limit 1', ':offset 1'].map(
      (section) => `[:find ?e :where [?e :a] ${section}]`,
    ),
    options: { factorised: true },
    error: /has no :order-by, :limit or :offset/,
  },
  {
    reason: 'a rule does not see the variables of :in',
    pairs: ['rule', 'ring head', 'non-ring head'].map((body) => alone('argument attribute', body)),
    queries: ['[:find ?e :in ?a :where (r ?e) :rules [(r ?e) [?e :a] [(keyword? ?a)]]]'],
    options: { args: [1] },
    error: /\?a is unbound/,
  },
];

const forbidden = new Set(FORBIDDEN.flatMap(({ pairs }) => pairs));

/** By name, each pair that the language allows: its `constructs`, or its `clause` and `body`. */
export const PAIRS = new Map(
  [
    ...BODIES.flatMap((body) => CLAUSES.map((clause) => [alone(clause, body), { clause, body }])),
    ...twoOf(CONSTRUCTS).map((constructs) => [together(...constructs), { constructs }]),
  ].filter(([name]) => !forbidden.has(name)),
);

/** The names of the pairs that a query covers. */
export function pairsIn(query, rules) {
  const survey = new Survey(query, rules);
  if (survey.clauses > MAX_CLAUSES) return [];
  return [
    ...twoOf([...survey.constructs]).map((pair) => together(...pair)),
    ...survey.alone.map((pair) => alone(...pair)),
  ];
}
