// A workload for tests of failure: a small graph under churn, with a view of each kind of state.
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { sorted } from './copy.js';
import { random, times } from './random.js';

export const RULES = '[(reach ?a ?b) [?a :to ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :to ?c]]';

export const VIEWS = {
  reach: '[:find ?a ?b :where (reach ?a ?b)]',
  weights: '[:find ?a (sum ?w) (count ?b) :where [?a :to ?b] [?b :weight ?w]]',
  heaviest: '[:find ?a ?w :where [?a :weight ?w] :order-by [?w :desc] :limit 3]',
};

const NODES = times(7, (i) => `node ${i}`);
export const CLEARING = [...NODES, 'clock'].map((node) => ['retractEntity', node]);

export async function define(db) {
  await db.registerRules(RULES);
  for (const [name, text] of Object.entries(VIEWS)) await db.createView(name, text);
}

/** Transaction `step` of an endless history. It counts itself with `cas`, so it commits only once and only in its place. */
export function transaction(step) {
  const choices = random(step);
  const node = () => choices.pick(NODES);
  const weighed = node();
  return [
    ['cas', 'clock', ':step', step === 0 ? null : step - 1, step],
    ['add', node(), ':to', node()],
    ['retract', node(), ':to'],
    ['add', node(), ':to', node()],
    ['retract', weighed, ':weight'],
    ['add', weighed, ':weight', choices.below(1000) / 8],
  ];
}

/** What the oracle gives for each view after so many transactions. */
export class Expected {
  #facts = new Facts();
  #steps = [];

  after(steps) {
    while (this.#steps.length <= steps) {
      const rows = Object.entries(VIEWS).map(([name, text]) => [
        name,
        sorted(evaluate(this.#facts, text, { rules: RULES })),
      ]);
      this.#facts.transact(transaction(this.#steps.push(Object.fromEntries(rows)) - 1));
    }
    return this.#steps[steps];
  }
}

/** The same, from a database. */
export async function viewsOf(db, options) {
  const rows = {};
  for (const name of Object.keys(VIEWS)) rows[name] = sorted((await db.queryView(name, options)).rows);
  return rows;
}

/** The commits that `define` makes. */
export const DEFINING = 1 + Object.keys(VIEWS).length;
