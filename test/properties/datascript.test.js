// A second opinion, on the part of the language where DataScript means the same and is known to be right:
// no variable twice in a pattern, only linear recursion, no cycles under mutual recursion (it would not end),
// numbers alone in comparisons, and aggregates `:with`.
import datascript from 'datascript';
import { expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { embedded } from '../support/databases.js';
import { random, times } from '../support/random.js';

const ATTRIBUTES = [':a', ':b', ':c'];
const SCHEMA = Object.fromEntries(
  ATTRIBUTES.map((name) => [name, { ':db/cardinality': ':db.cardinality/many' }]),
);
const RULES = `[[(path ?x ?y) [?x :a ?y]] [(path ?x ?y) [?x :a ?z] (path ?z ?y)]
  [(either ?x ?y) [?x :b ?y]] [(either ?x ?y) [?x :c ?y]]
  [(odd ?x ?y) [?x :b ?y]] [(odd ?x ?y) [?x :b ?z] [(< ?x ?z)] (even ?z ?y)]
  [(even ?x ?y) [?x :c ?z] [(< ?x ?z)] (odd ?z ?y)]]`;

/** Its JavaScript interface names attributes by strings. */
const forDataScript = (text) => text.replace(/ (:[abc])\b/g, ' "$1"');

/** The clauses come in an order that DataScript can run, which it needs and factflow does not. */
function randomQuery({ pick, between, chance, shuffled }) {
  const bound = ['?v0', '?v1'];
  const fresh = () => (bound[bound.length] = `?v${bound.length}`);
  const [attribute, node] = [() => pick(ATTRIBUTES), () => between(1, 6)];
  const clauses = [`[?v0 ${attribute()} ?v1]`];
  for (let i = between(1, 3); i > 0; i--) {
    const [x, y] = shuffled(bound);
    const kinds = [
      () => `[${x} ${attribute()} ${pick([fresh, fresh, node, () => y, () => '_'])()}]`,
      () => `[${fresh()} ${attribute()} ${x}]`,
      () => `(${pick(['path', 'either', 'odd'])} ${x} ${fresh()})`,
      () => `[(${pick(['<', '>=', '!=', '='])} ${x} ${pick([y, node()])})]`,
      () => `[(${pick(['+', '*', 'max'])} ${x} ${y}) ${fresh()}]`,
      () => `[(ground [1 3]) [${fresh()} ...]]`,
      () => `(not [${x} ${attribute()} ${y}])`,
      () => `(not-join [${x}] [${x} ${attribute()} ?l] [?l ${attribute()} ${node()}])`,
      () => `(or [${x} ${attribute()} ${y}] [${y} ${attribute()} ${x}])`,
      () => `(or-join [${x}] [${x} ${attribute()} ${node()}] (and [?l ${attribute()} ${x}] [(> ?l 3)]))`,
      () => `[(missing? $ ${x} ${attribute()})]`,
    ];
    clauses.push(pick(kinds)());
  }
  const [key, value, kept] = shuffled([...bound, '?v0']);
  const aggregate = `${key} (${pick(['count', 'sum', 'min', 'max', 'count-distinct'])} ${value}) :with ${kept}`;
  const find =
    chance(0.4) && new Set([key, value, kept]).size === 3 ? aggregate : [...new Set([key, value])].join(' ');
  const [input, args] = pick([
    ['', []],
    ['?v0', [node()]],
    ['[?v1 ...]', [[node(), node()]]],
  ]);
  const text = (where) => `[:find ${find} :in $ % ${input} :where ${where.join(' ')}]`;
  return { theirs: forDataScript(text(clauses)), ours: text(shuffled(clauses)), args };
}

test('random queries over random histories agree with DataScript', async () => {
  let compared = 0;
  for (let seed = 0; seed < 150; seed++) {
    const choices = random(seed);
    const { theirs, ours, args } = randomQuery(choices);
    const db = await embedded();
    await db.registerRules(RULES);
    const copy = await Copy.of(db, ours, { args });
    let peer = datascript.empty_db(SCHEMA);
    for (const retractions of [0, 0.3, 0.7]) {
      const ops = times(25, () => [
        choices.chance(retractions) ? 'retract' : 'add',
        choices.between(1, 6),
        choices.pick(ATTRIBUTES),
        choices.between(1, 6),
      ]);
      peer = datascript.db_with(
        peer,
        ops.map(([kind, ...fact]) => [`:db/${kind}`, ...fact]),
      );
      const expected = datascript.q(theirs, peer, forDataScript(RULES), ...args);
      expect(await copy.after(db.transact(ops)), ours).toEqual(sorted(expected));
      compared += expected.length;
    }
  }
  expect(compared).toBeGreaterThan(1000);
});
