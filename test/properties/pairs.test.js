import { describe, expect, test } from 'vitest';
import { builtinNamed, builtinNames } from '../../dist/src/language/functions/builtins.js';
import { EDN } from '../../dist/src/language/text/grammar.js';
import { CONNECTIVES } from '../../dist/src/language/syntax/parse-clauses.js';
import { CONDITIONALS, LOOKUPS } from '../../dist/src/language/syntax/syntax.js';
import { SECTIONS } from '../../dist/src/language/text/sections.js';
import * as language from '../../dist/src/language/index.js';
import { embedded } from '../support/databases.js';
import { times } from '../support/random.js';
import { AGGREGATES, CONSTRUCTS, FUNCTIONS } from './constructs.js';
import { directedScenarios } from './directed.js';
import { FORBIDDEN, PAIRS, pairsIn } from './pairs.js';
import { runOrShrink } from './scenario.js';

// One seed covers every pair. FACTFLOW_SEEDS=5000 npm test runs 50 of them.
const SEEDS = Math.ceil(Number(process.env.FACTFLOW_SEEDS ?? 1) / 100);

test.each(times(SEEDS, (seed) => seed))(
  'small programs with every pair of constructs agree with the naive evaluator, from seed %i',
  async (seed) => {
    const missing = new Set(PAIRS.keys());
    for (const scenario of directedScenarios(seed)) {
      const { queries, rules } = scenario;
      // The check fails if the engine refuses a query, so only those that it ran are counted.
      expect(await runOrShrink(seed, scenario)).toBeGreaterThanOrEqual(queries.length);
      for (const pair of queries.flatMap((query) => pairsIn(query, rules))) missing.delete(pair);
    }
    expect([...missing], 'pairs that no program has').toEqual([]);
  },
);

test.each(FORBIDDEN)('some pairs are left out, since $reason', async ({ queries, options, error }) => {
  const db = await embedded();
  for (const query of queries) await expect(db.subscribe(query, options).next()).rejects.toThrow(error);
});

describe('pairs are read from the text', () => {
  const pairsOf = (text, ...rules) => pairsIn({ text }, rules);

  test('a clause is alone only if its body has no other', () => {
    const pair = 'variable attribute alone in ring :find';
    expect(pairsOf('[:find (count ?e) :where [?e ?a ?v]]')).toContain(pair);
    expect(pairsOf('[:find (count ?e) :where [?e ?a ?v] [?e :a]]')).not.toContain(pair);
    expect(pairsOf('[:find (max ?e) :where [?e ?a ?v]]')).not.toContain(pair);
    expect(pairsOf('[:find (count ?e) :in ?a :where [?e ?a ?v]]')).not.toContain(pair);
  });

  test('a rule counts only if the query reaches it', () => {
    const rules = ['[(r ?x ?y) [?x :a ?y]]', '[(r ?x ?z) (r ?x ?y) (r ?y ?z)]'];
    const pair = ':limit with non-linear recursion';
    expect(pairsOf('[:find ?y :where (r 1 ?y) :limit 1]', ...rules)).toContain(pair);
    expect(pairsOf('[:find ?y :where [1 :a ?y] :limit 1]', ...rules)).not.toContain(pair);
  });

  test('a long program covers nothing', () => {
    expect(pairsOf(`[:find ?e :where ${'[?e :a 1] '.repeat(17)} :limit 1]`)).toEqual([]);
  });
});

// What is added to the language fails here until constructs.js has it, and then above until a program has it.
describe('the constructs hold all that the parser knows:', () => {
  const unknown = (names, known) => names.filter((name) => !known.includes(name));

  test('sections and connectives', () => {
    expect(unknown([...SECTIONS, ...CONNECTIVES], CONSTRUCTS)).toEqual([':find', ':in', ':where']);
  });

  test('functions', () => {
    const resolved = (names) => names.map((name) => builtinNamed(name) ?? name);
    const known = resolved(Object.values(FUNCTIONS).flat());
    expect(unknown(resolved([...builtinNames(), ...LOOKUPS.keys(), ...CONDITIONALS.keys()]), known)).toEqual(
      [],
    );
  });

  test('aggregates', () => {
    expect(unknown(language.AGGREGATES, Object.values(AGGREGATES).flat())).toEqual([]);
  });

  test('forms of the grammar', () => {
    const written = ['List', 'Vector', 'Map', 'string', 'keyword', 'number', 'symbol', 'Tagged'];
    // The reader drops or refuses these, or gives a vector or a string for them.
    const notation = ['discard', 'malformed', 'Set', 'pattern'];
    const [, alternatives] = /\bItem = (.*?)\n\n/s.exec(EDN);
    expect(unknown(alternatives.split(/[\s|]+/), [...written, ...notation])).toEqual([]);
  });
});
