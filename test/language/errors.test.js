import { expect, test } from 'vitest';
import { holding } from '../support/databases.js';
import { times } from '../support/random.js';

const RULES = `
  [(ancestor ?a ?b) [?a :parent ?b]]
  [(ancestor ?a ?b) [?a :parent ?x] (ancestor ?x ?b)]
  [(may ?user ?thing) [?user :admin true]]`;

/** The mark ^ in a text is where the error must point. */
async function expectFault(run, marked, cause) {
  const db = await holding([[1, ':parent', 2]], RULES);
  const before = marked.slice(0, marked.indexOf('^')).split('\n');
  const error = await run(db, marked.replace('^', '')).catch((thrown) => thrown);
  const [line, column] = [before.length, [...before.at(-1)].length + 1];
  expect(error.message).toMatch(cause);
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', line, column });
  expect(error.message).toMatch(`line ${line}, column ${column}: `);
  expect(await db.stats()).toMatchObject({ tx: 2, dataflows: 0 });
}

test.each([
  ['^', /the text is empty/],
  ['^[:find ?x :where [?x :a 1]', /this \[ is never closed/],
  ['[:find ?x :where [?x :a 1^)]', /expected \] to close the \[, but found \)/],
  ['[:find ?x :where [?x :a 1]]^]', /closes nothing/],
  ['[:find ?x\n :where [?x :a ^"open]]', /string is never closed/],
  ['[:find ?x :where [?x :a "\u{1f600}"] [?x :a ^12abc]]', /12abc is not a number/],
  ['[:find ?x :where [?x :a ^007]]', /007 is not a number/],
  ['[:find ?x :where [?x :a ^9223372036854775808]]', /does not fit 64 bits/],
  ['[:find ?x :where [?x :a ^1e999]]', /must be finite/],
  ['[:find ?x :where [?x :a ^nil]]', /nil is not a value/],
  ['[:find ?x :where [?x :a ^"\\q"]]', /unknown escape/],
  ['[:find ?x :where [?x :a ^"\\ud800"]]', /lone surrogate/],
  ['[:find ?x :where [?x :a ^#inst "2025-02-30"]]', /not an instant/],
  ['[:find ?x :where [?x :a ^#uuid "123"]]', /not a UUID/],
  ['[:find ?x :where [?x :a ^#date "1"]]', /unknown tag #date/],
  ['[:find ?x :where [?x :a 1] ^#_]', /needs a form to discard/],
  ['^{:find [?x] :where}', /a value for each key/],
  ['^[:where [?x :a 1]]', /needs :find/],
  ['[:find ?x ^:wehre [?x :a 1]]', /unknown section :wehre; did you mean :where\?/],
  ['[:find ?x :where [?x :a 1]] ^[1]', /nothing after the query/],
  ['[:find ^x :where [x :a 1]]', /expected a variable/],
  ['[:find ?x :where [?x ^"name" 1]]', /expected an attribute/],
  ['[:find ?x :where [?x :a 1 ^?tx]]', /at most three places/],
  ['[:find ?x :where [?x :a ?y] [(> (^sum ?y) 1)]]', /the aggregate sum may stand only in :find/],
  ['[:find (max (^sum ?y)) :where [?x :a ?y]]', /and in no other aggregate/],
  ['[:find (+ ^?x (sum ?y)) :where [?x :a ?y]]', /\?x may differ within a group/],
  ['[:find ?x :where [?x :a] :having [(> ^?y 1)]]', /\?y may differ within a group/],
  ['[:find ?x :where [?x :a] :having ^?x]', /expected a filter/],
  ['[:find ?x ^:keys a b :where [?x :a]]', /:keys has 2 names, but :find has 1 element/],
  ['[:find ?x ?x :keys a ^a :where [?x :a]]', /two columns have the name a/],
  ['[:find ?x :where [?x :a] [(if ^?y 1 2) ?z]]', /\?y is unbound: if needs it/],
  ['[:find ?x :where [?x :a] [(if ?x ^(get-some $ ?x :b) 2) ?z]]', /bind it in a clause of its own/],
  ['[:find (pull ?x [(:a ^:xform 1)]) :where [?x :a]]', /expected :as, :default or :limit/],
  ['[:find (pull ?x [:a ^(:b :as :a)]) :where [?x :a]]', /:a is pulled twice/],
  [
    '[:find ?x :where [?x :a ?y] [(^start-with? ?y "a")]]',
    /unknown function start-with\?; did you mean starts-with\?/,
  ],
  ['[:find ?x :where [?x :a ?y] [(^constructor ?y)]]', /unknown function constructor/],
  ['[:find ?x :where [?x :a ?y] [(^inc ?y 1) ?z]]', /inc takes 1 argument, but was given 2/],
  ['[:find ?x :where [?x :a ?y] [(re-find ^"(" ?y)]]', /not a regular expression/],
  ['[:find (^summ ?x) :where [?x :a]]', /unknown function or aggregate summ; did you mean sum\?/],
  ['[:find ?x :where (^ancester ?x 1)]', /unknown rule ancester; did you mean ancestor\?/],
  ['[:find ?x :where [?x :a] (^> ?x 1)]', /to call the function, write \[\(> \.\.\.\)\]/],
  ['[:find ?x :where (^ancestor ?x)]', /ancestor takes 2 arguments, but was given 1/],
  ['[:find ^?nmae :where [?e :a ?name]]', /\?nmae is unbound: no clause binds it; did you mean \?name\?/],
  ['[:find ?x :with ^?y :where [?x :a]]', /\?y is unbound/],
  ['[:find ?x :where [?x :a] [(= ?x ^?y)]]', /\?y is unbound: = needs it/],
  ['[:find ?x :where [?x :a] [(inc ?y) ?z] [(inc ^?w) ?y]]', /\?w is unbound/],
  ['[:find ?x :where (not [^?x :a 1])]', /\?x is unbound: it must be bound outside the negation/],
  ['[:find ?x :where [?x :a] (not [?x :b ?y] [(< ?y ^?z)])]', /\?z is unbound/],
  ['[:find ?x ?y :where (or [?x :a ^?y] [?x :b 1])]', /\?y is unbound: a branch of or does not bind it/],
  ['[:find ?u ?t :where (may ?u ^?t)]', /\?t is unbound: the rule may leaves this argument to its caller/],
  ['[:find ?u :where (may ?u ^_)]', /_ is unbound/],
  ['[:find ?x ?n :where (aggregate [^?x] {?n (count ?y)} [?x :a ?y])]', /\?x is unbound/],
  ['[:find ?x :where [?x :a ?y] :order-by ^?z]', /\?z is unbound/],
  ['[:find ?x :where [?x :a ?y] :order-by ^y]', /expected a variable, an expression, a column/],
  ['[:find ?x :where [?x :a] :limit ^-1]', /whole number/],
  ['[:find (pull ?x [^name]) :where [?x :a]]', /expected an attribute/],
  ['[:find ?x :where ^[(ground 1) [?x ...]]]', /does not fit its binding/],
  [`[:find ?x :where ${'(not '.repeat(127)}^[?x :a]${')'.repeat(127)}]`, /nest deeper than the limit of 128/],
  [`[:find ?x :where ${'[?x :a] '.repeat(200)}^[?x :a]]`, /more clauses than the limit of 200/],
])('the query %s is refused', (text, cause) => expectFault((db, query) => db.query(query), text, cause));

test.each([
  ['^[:find ?x]', /expected a rule/],
  ['[(^or ?x) [?x :a]]', /cannot name a rule/],
  ['[(p ?x) [?x :a]]\n[(^p ?x ?y) [?x :a ?y]]', /p has 2 arguments here, but 1 before/],
  ['[(p ?x) (^q ?x)]', /unknown rule q/],
  ['[(p ?x) [?x :a] [(> ^?y 1)]]', /\?y is unbound/],
  ['[(p ?x (sum ^?y)) [?x :a]]', /\?y is unbound/],
  ['[(p (sum ?y)) [_ :a ?y]] [(^p (max ?y)) [_ :b ?y]]', /same aggregates/],
  ['[(win ?x) [?x :move ?y] (not (^win ?y))]', /a cycle through negation: win -> win/],
  [
    '[(p ?x) [?x :a] ^(not [?x :b ?y] (q ?y))] [(q ?x) (r ?x)] [(r ?x) (p ?x)]',
    /cycle through negation: p -> q -> r -> p/,
  ],
  ['[(size ?x (sum ?n)) [?x :part ?y] (^size ?y ?n)]', /a cycle through aggregation: size -> size/],
  ['[(p ?x ?n) [?x :a] ^(aggregate [?x] {?n (min ?m)} (p ?x ?m))]', /a cycle through aggregation: p -> p/],
  [`${times(400, (i) => `[(p${i} ?x) [?x :a]]\n`).join('')}[(q ?x) [?x :a ^1x]]`, /1x is not a number/],
  [`[${times(400, (i) => `[(p${i} ?x) [?x :a]]\n`).join('')}[(q ?x) (^zzz ?x)]]`, /unknown rule zzz/],
])('rules %# are refused', (text, cause) => expectFault((db, rules) => db.registerRules(rules), text, cause));

test('an error shows the line, points at the fault, and escapes control characters', async () => {
  const db = await holding([]);
  await expect(db.query('[:find ?x\r\n\t:where [?x :a "\x1b[2J"] (nope ?x)]')).rejects.toThrow(
    [
      'line 2, column 25: unknown rule nope',
      '   :where [?x :a "\\u001b[2J"] (nope ?x)]',
      `${' '.repeat(31)}^`,
    ].join('\n'),
  );
});

test('text past its limits is refused before it is parsed', async () => {
  const db = await holding([]);
  const invalid = (message) => ({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) });
  await expect(db.query(`[:find ${'?x '.repeat(3e6)}]`)).rejects.toMatchObject(
    invalid(/limit of 65,536 characters/),
  );
  await expect(db.registerRules('[(p) [_ :a]]'.repeat(1e5))).rejects.toMatchObject(
    invalid(/limit of 1,048,576/),
  );
  await expect(db.registerRules(`[(p ${'?x '.repeat(1e5)})]`)).rejects.toMatchObject(
    invalid(/a form is longer/),
  );
  await expect(db.query('['.repeat(60_000))).rejects.toMatchObject(invalid(/nest deeper/));
  await expect(db.query('#_'.repeat(5000))).rejects.toMatchObject(invalid(/needs a form/));
});

test('arguments must fit the bindings', async () => {
  const db = await holding([]);
  const run = (binding, ...args) => db.query(`[:find ?x :in $ % ${binding}]`, { args });
  await expect(run('?x')).rejects.toThrow('the query takes 1 argument (:in ?x), but args has 0');
  await expect(run('?x', [1])).rejects.toThrow('args[0] does not fit ?x: expected one value');
  await expect(run('[?x ...]', 1)).rejects.toThrow('expected an array, but found 1');
  await expect(run('[[?x ?y]]', [[1]])).rejects.toThrow('expected an array of 2 items, but found 1');
  await expect(run('?x', null)).rejects.toThrow('args[0]: null is not a value');
});

test('a replacement that would break another rule is refused', async () => {
  const db = await holding([], '[(p ?x) [?x :a]] [(q ?x) [?x :b] (not (p ?x))]');
  await expect(db.registerRules('[(p ?x) (q ?x)]', { replace: true })).rejects.toThrow(
    /cycle through negation/,
  );
  await expect(db.registerRules('[(p ?x ?y) [?x :a ?y]]', { replace: true })).rejects.toThrow(/wrong arity/);
});

test('a key of an aggregate clause that nothing binds is not blamed on a negation', async () => {
  const query = '[:find ?e ?n :where (aggregate [?e] {?n (count ?s)} [?e :skill ?s])]';
  await expect((await holding([])).query(query)).rejects.toThrow(
    /must be bound outside the aggregate clause/,
  );
});
