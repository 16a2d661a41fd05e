// Aims small programs at the pairs of constructs that no program has covered yet.
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { random } from '../support/random.js';
import { AGGREGATES, CLAUSES, CONSTRUCTS, PLANS } from './constructs.js';
import { alone, PAIRS, pairsIn } from './pairs.js';
import { history, SINGLE, UNIVERSE } from './programs.js';
import { NESTING, WRITERS } from './small-clauses.js';
import { DEAD_END, SmallProgram } from './small-programs.js';

const QUERIES_IN_A_SCENARIO = 10;
/** How many constructs a program is asked for, when it aims at two that occur together. */
const WANTED = 7;
/** How many programs are written for a pair, and over how many histories, before it is given up. */
const [ATTEMPTS, HISTORIES] = [30, 12];

const ARGUMENTS = CONSTRUCTS.filter((name) => name.endsWith(' argument'));
const NEED_AN_ATTRIBUTE = ['argument attribute', 'lookup of a variable attribute'];
const SIMPLE = CLAUSES.filter((name) => !(name in NESTING) && !NEED_AN_ATTRIBUTE.includes(name));
const AGGREGATING = [
  'aggregate in :find',
  'group in :find',
  'aggregate',
  'correlated aggregate',
  'aggregate head',
];
/** The clause that has each kind of body, where their names differ. */
const HOLDERS = { rule: 'rule call', head: 'aggregate head' };

/** For two constructs that may occur together, the name of their pair. */
const NAMES = new Map(CONSTRUCTS.map((name) => [name, new Map()]));
for (const [name, { constructs: [a, b] = [] }] of PAIRS) {
  NAMES.get(a)?.set(b, name);
  NAMES.get(b)?.set(a, name);
}

/** A clause to stand alone within another, so that one program covers a second missing pair. */
function filling(clause, plan, choices, missing) {
  const kind = /aggregate/.test(clause)
    ? `${plan} ${clause.split(' ').at(-1)}`
    : /^(or|not)/.test(clause)
      ? clause
      : 'rule';
  const name = choices.pick(SIMPLE.filter((each) => missing.has(alone(each, kind))));
  return clause in NESTING && name ? [{ name }] : [];
}

/** The least program in which a clause is alone in a body. Later attempts add what the clause may need from outside. */
function aimAlone({ clause, body }, choices, attempt, missing) {
  const [place, plan] = body.split(' ').reverse();
  const wanted = NEED_AN_ATTRIBUTE.includes(clause) ? ['attribute argument'] : [];
  const kept = plan ?? choices.pick(Object.keys(PLANS));
  const sketch = {
    name: clause,
    inner: attempt < ATTEMPTS / 2 ? filling(clause, kept, choices, missing) : [],
  };
  if (place.startsWith(':')) {
    if (plan || place === ':with') wanted.push('aggregate in :find', place);
    if (attempt >= ATTEMPTS / 3) wanted.push(choices.pick(ARGUMENTS));
    return { wanted, families: PLANS[kept], sketches: [sketch] };
  }
  const outside = attempt > 0 || choices.chance(0.5) ? [{ name: 'pattern' }] : [];
  return {
    wanted,
    families: PLANS[kept],
    sketches: [...outside, { name: HOLDERS[place] ?? place, inner: [sketch] }],
  };
}

/** A program with two constructs, and with the others that make most missing pairs with them. */
function aimTogether({ constructs }, choices, attempt, missing) {
  const wanted = [...constructs];
  // For each construct that may still join, how many missing pairs it would make.
  const gains = new Map(choices.shuffled(CONSTRUCTS).map((name) => [name, 0]));
  for (let i = 0; i < wanted.length; i++) {
    for (const [name, gain] of gains) {
      const pair = NAMES.get(wanted[i]).get(name);
      if (pair) gains.set(name, gain + missing.has(pair));
      else gains.delete(name);
    }
    if (i < wanted.length - 1 || wanted.length >= WANTED - attempt / 4) continue;
    const [best, gain] = [...gains].reduce((a, b) => (b[1] > a[1] ? b : a));
    if (gain > 0) wanted.push(best);
  }
  const has = (names) => names.some((name) => wanted.includes(name));
  if (has([':rules'])) wanted.push('rule call');
  if (
    has([...Object.keys(AGGREGATES), 'several aggregates', 'expression in an aggregate']) &&
    !has(AGGREGATING)
  )
    wanted.push(choices.pick(AGGREGATING.filter((name) => gains.has(name))));
  if (has(NEED_AN_ATTRIBUTE)) wanted.push('attribute argument');
  const sketches = [];
  const bodies = [sketches];
  for (const name of choices.shuffled([...new Set(wanted)].filter((each) => each in WRITERS))) {
    const inner = [];
    choices.pick(bodies).push({ name, inner });
    if (name in NESTING) bodies.push(inner, inner);
  }
  if (sketches.length === 0 || choices.chance(0.7)) sketches.unshift({ name: 'pattern' });
  return { wanted, sketches };
}

/** A query that covers a pair and has rows over the facts, with its rules and all its pairs, if one is found. */
function cover(pair, facts, missing, choices, number) {
  const target = PAIRS.get(pair);
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const { wanted, families, sketches } = (target.body ? aimAlone : aimTogether)(
      target,
      choices,
      attempt,
      missing,
    );
    const program = new SmallProgram(choices, number, wanted, families);
    let query;
    try {
      query = program.query(sketches);
    } catch (error) {
      if (error === DEAD_END) continue;
      throw error;
    }
    const { rules } = program;
    const pairs = pairsIn(query, rules);
    if (!pairs.includes(pair)) continue;
    const options = { rules: rules.join('\n'), args: query.args, universe: UNIVERSE };
    if (evaluate(facts, query.text, options).length > 0) return { query, rules, pairs };
  }
  return undefined;
}

/** Scenarios whose queries cover every pair between them, unless the writers cannot reach one. */
export function* directedScenarios(seed) {
  const choices = random(seed);
  const missing = new Set(PAIRS.keys());
  // Pairs whose programs cover most others on their way go first.
  const turn = ({ clause }) => (clause in NESTING ? 0 : clause ? 1 : 2);
  let queue = choices.shuffled([...missing]).sort((a, b) => turn(PAIRS.get(a)) - turn(PAIRS.get(b)));
  for (let pass = 0; pass < HISTORIES; pass++, queue = queue.filter((pair) => missing.has(pair))) {
    for (let next = 0; next < queue.length;) {
      // A `cas` that fails would void a third of the history.
      const ops = history(choices, 48).filter((op) => op[0] !== 'cas');
      const scenario = {
        rules: [],
        queries: [],
        transactions: [ops.slice(0, 20), ops.slice(20, 36), ops.slice(36)],
      };
      const facts = new Facts(SINGLE);
      facts.transact(ops);
      let names = 0;
      for (; next < queue.length && scenario.queries.length < QUERIES_IN_A_SCENARIO; next++) {
        const found = missing.has(queue[next]) && cover(queue[next], facts, missing, choices, () => names++);
        if (!found) continue;
        for (const pair of found.pairs) missing.delete(pair);
        scenario.rules.push(...found.rules);
        scenario.queries.push({ ...found.query, from: choices.below(2) });
      }
      if (scenario.queries.length > 0) yield scenario;
    }
  }
}
