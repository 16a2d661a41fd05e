// Generates the forms that the planner rewrites: `or` and `not` of functions, equalities between two sides, tests that no
// other row of a group is better, tests of an aggregate clause's zeros, a rule that is read twice, conditions, and selections of a live result.
// The data have ties, entities with several values, and values of other kinds.
import { times } from '../support/random.js';

export function rewriteScenario(choices) {
  const { pick, below, chance } = choices;
  const operand = (names) => (chance(0.6) ? pick(names) : below(4));
  const comparison = (names) =>
    `[(${pick(['<', '<=', '>', '>=', '=', '!='])} ${pick(names)} ${operand(names)})]`;
  const test = (names, depth = 0) =>
    choices.weighted([
      [3, () => comparison(names)],
      [1, () => `[(${pick(['even?', 'string?'])} ${pick(names)})]`],
      [depth < 2 ? 2 : 0, () => `(not ${test(names, depth + 1)} ${test(names, depth + 1)})`],
      [
        depth < 2 ? 3 : 0,
        () => `(or ${test(names, depth + 1)} (and ${test(names, depth + 1)} ${comparison(names)}))`,
      ],
    ]);
  const computed = () => {
    const [when, limit] = [comparison(['?x', '?y']), below(4)];
    const [first, second] = pick([
      [when, `(not ${when})`],
      [`[(< ?x ${limit})]`, `[(>= ?x ${limit})]`],
      [`[(= ?y ${limit})]`, `[(!= ?y ${limit})]`],
      [when, comparison(['?x'])],
      [
        `(or [(= ?y 1)] [(= ?y ${limit})])`,
        pick([`[(!= ?y 1)] [(!= ?y ${limit})]`, '(not (or [(= ?y 1)] [(= ?y 2)]))']),
      ],
      [`[(ground [1 ${limit}]) [?y ...]]`, pick(['[(!= ?y 1)]', '[(= ?y 4)]'])],
    ]);
    const result = () =>
      pick(['[(ground 1) ?r]', '[(identity ?x) ?r]', '[(inc ?y) ?r]', '[(inc ?x) ?t] [(* ?t 2) ?r]']);
    return `(or-join [?x ?y ?r] (and ${first} ${result()}) (and ${second} ${result()}))`;
  };
  const equality = () =>
    `(and [(= ${pick(['?x', '?y'])} ${pick(['?z', '?b'])})] ${chance(0.4) ? test(['?x', '?z']) : ''})`;
  const beyond = (a, b) => `[(${pick(['<', '<=', '>', '>='])} ${a} ${b})]`;
  const another = pick(['[(!= ?o ?a)]', '(not [(= ?a ?o)])']);
  const better = `[?o :g ?x] [?o :v ?t] ${pick([
    `${beyond('?t', '?y')} ${another}`,
    `${beyond('?t', '?y')} [?a :w ?z] [?o :w ?u] [(!= ?u ?z)]`,
    `(or ${beyond('?t', '?y')} (and [(= ?t ?y)] ${pick([beyond('?o', '?a'), another])}))`,
    `[(inc ?y) ?bound] ${beyond('?bound', '?t')} [?a :w _]`,
    '[?o :w ?u] (or [(= ?t ?y)] [(= ?u ?a)])',
  ])}`;
  const row = '[?a :g ?x] [?a :v ?y]';
  const counted = () =>
    `(aggregate [?y] {?n ${pick(['(count ?o)', '(sum ?u)'])}} [?o :w ?u] ${pick(['[?o :v ?y]', beyond('?u', '?y')])})`;
  const condition = (from, to) =>
    `${pick([`[${from} :w ${to}]`, `[${to} :w ${from}]`])} ${pick([comparison([to, from]), `[${to} :g ${pick(['1', '_'])}]`, `(not [${to} :v 1])`])}`;
  const find = (...names) =>
    pick([names.join(' '), `${names[0]} (count ${names[1]})`, `(max ${names[1]}) (count ?a)`]);
  const text = choices.weighted([
    [2, () => `${find('?a', '?y')} :where ${row} ${test(['?x', '?y'])} ${test(['?x', '?y'])}`],
    [2, () => `${find('?x', '?r')} :where ${row} ${computed()}`],
    [2, () => `${find('?a', '?b')} :where ${row} [?b :w ?z] (or ${times(2 + below(2), equality).join(' ')})`],
    [
      2,
      () =>
        `${find('?x', '?a')} :where ${row} ${pick([`(not-join [?a ?x ?y] ${better})`, `(or-join [?a ?x ?y] (and ${better}))`])}`,
    ],
    [1, () => `?a :where [?a :g _] (not-join [?a] ${row} ${better})`],
    [1, () => `${pick(['?a', '?x', '?o', '?y'])} :where ${row} ${better}`],
    [1, () => `?a :where [?a :g _] (not (beats _ ?a)) :rules [[(beats ?o ?a) ${row} ${better}]]`],
    [
      2,
      () =>
        `${find('?x', '?n')} :where ${row} ${counted()} ${pick([comparison(['?n']), test(['?n', '?x']), '[(pos? ?n)]'])}`,
    ],
    [
      1,
      () =>
        `?a ?n :where [?a :w _] (total ?a ?n) (aggregate [] {?n (max ?m)} (total _ ?m)) :rules [[(total ?a (sum ?y)) ${row}]]`,
    ],
    [
      2,
      () =>
        `${pick(['?a', '?a ?x', '?x'])} :where ${row} ${condition('?y', '?p')} ${condition(pick(['?a', '?y', '?p']), '?q')}`,
    ],
  ]);
  // A live result, and queries that may or may not be selections of it.
  const slices = () => {
    const aggregate = pick(['', '(sum ?y)', '(max ?y) (count ?a)']);
    const other = () => (chance(0.8) ? aggregate : pick(['', '(count ?a)', '(sum ?z)']));
    const filter = pick(['', '[(< ?y 3)]', '[?a :g ?h]']);
    const body = (x, z) => `[?a :g ${x}] [?a :v ?y] [?a :w ${z}] ${filter}`;
    return [
      { text: `[:find ?x ?z ${aggregate} :where ${body('?x', '?z')}]`, args: [], from: 0 },
      { text: `[:find ?z ${other()} :where ${body(below(2), '?z')}]`, args: [], from: 4 },
      {
        text: `[:find ${pick(['?y', '?z', '?x'])} ${other()} :in $ ?x :where ${body('?x', '?z')}]`,
        args: [0],
        from: 5,
      },
      ...times(2, (i) => ({
        text: `[:find ${aggregate || '?x'} :in $ ?x ?z :where ${body('?x', '?z')}]`,
        args: [i, below(5)],
        from: 6,
      })),
    ];
  };
  const value = (attribute) =>
    attribute === ':v' && chance(0.08) ? 'text' : below(attribute === ':g' ? 2 : 5);
  const fact = (attribute = pick([':g', ':v', ':v', ':w'])) => [below(6), attribute, value(attribute)];
  return {
    rules: [],
    queries: chance(0.25) ? slices() : [{ text: `[:find ${text}]`, args: [], from: below(4) }],
    transactions: times(12, (i) =>
      times(5, () => [chance(i < 4 ? 0.9 : 0.4) ? 'add' : 'retract', ...fact()]),
    ),
  };
}
