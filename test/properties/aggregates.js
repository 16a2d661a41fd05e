// Random aggregates over joins, in the shapes that get plans of their own and in shapes close to those.
// Numbers are small halves, so that the oracle's doubles are exact.
import { times } from '../support/random.js';

const ATTRIBUTES = [':a', ':b', ':c', ':one'];
const NODES = [0, 1, 2, 3];
const VALUES = [...NODES, ...NODES, ...NODES, -1, -2, 1.5, 'x'];

class AggregateWriter {
  #variables = 0;
  rules = ['[(cell ?i ?j ?x) [?e :a ?i] [?e :b ?j] [?e :one ?x]]', '[(total (sum ?x)) [_ :b ?x]]'];

  constructor(random) {
    this.random = random;
    this.shape = random.pick([
      'tree',
      'tree',
      'tree',
      'projected',
      'projected',
      'chain',
      'running',
      'running',
      'factors',
      'beyond',
    ]);
    // A sum of nothing in an aggregate clause is a row that needs no facts.
    this.leavesNothing = this.shape !== 'running';
  }

  query() {
    const { find, where, factorised } = this[this.shape]();
    return {
      text: `[:find ${find.join(' ')} :where ${this.random.shuffled(where).join(' ')}]`,
      args: [],
      factorised,
    };
  }

  tree() {
    const { pick, between, shuffled } = this.random;
    const { where, bound } = this.#join(between(2, 5));
    const keys = shuffled(bound).slice(0, pick([0, 0, 1, 1, 2]));
    return { where, find: [...keys, ...times(between(1, 3), () => this.#aggregate(bound, where))] };
  }

  /** `:with` leaves out variables, most of which are functions of those that it keeps. */
  projected() {
    const { pick, between, chance } = this.random;
    const { where, bound } = this.#join(between(1, 3));
    const hidden = times(between(1, 2), () => this.#fresh());
    hidden.forEach((name, i) =>
      where.push(`[${pick([...bound, ...hidden.slice(0, i)])} ${pick([':one', ':one', ':a'])} ${name}]`),
    );
    if (chance(0.7))
      where.push(`[${pick(hidden)} ${pick(ATTRIBUTES)} ${(bound[bound.length] = this.#fresh())}]`);
    const kept = bound.filter(() => chance(0.9));
    return {
      where,
      find: [pick(['', ...bound]), this.#aggregate(bound, where), ':with', bound[0], ...kept.slice(1)],
    };
  }

  factors() {
    const { where, bound } = this.#join(this.random.between(2, 5));
    const find = this.random.shuffled(bound).slice(0, this.random.between(1, 6));
    return { where, find, factorised: this.random.chance(0.7) };
  }

  chain() {
    const { pick, between } = this.random;
    const [where, values] = [[], []];
    const joints = times(between(4, 5), () => this.#fresh());
    joints.slice(1).forEach((to, i) => {
      const [from, entity, value] = [joints[i], this.#fresh(), this.#fresh()];
      const link = pick([
        [`[${from} :a ${to}]`],
        [`[${to} :b ${from}]`],
        [`(cell ${from} ${to} ${value})`],
        [`[${entity} :a ${from}]`, `[${entity} :c ${to}]`, `[${entity} :one ${value}]`],
      ]);
      where.push(...link);
      values.push(link.at(-1).includes(value) ? value : to);
    });
    where.push(`[(* ${values.slice(0, 3).join(' ')}) ?product]`);
    return { where, find: [joints[0], joints.at(-1), '(sum ?product)', pick(['', `(count ${joints[1]})`])] };
  }

  running() {
    const { pick, chance, shuffled } = this.random;
    const partition = pick(['', '', '?g']);
    const within = (entity) => (partition ? `[${entity} :c ?g]` : '');
    const compare = (a, b) => `[(${pick(['<', '<=', '>', '>='])} ${shuffled([a, b]).join(' ')})]`;
    const statistic = pick(['(sum ?w)', '(sum ?w)', '(sum ?w)', '(count ?w)', '(avg ?w)']);
    const inner = `[?o :a ?q] [?o :b ?w] ${within('?o')} ${compare('?q', '?p')}`;
    const where = ['[?e :a ?p]', '[?e :b ?v]', within('?e')];
    if (chance(0.6)) {
      where.push(`(aggregate [${partition} ?p] {?run ${statistic}} ${inner})`);
    } else {
      const name = `run${this.#variables++}`;
      this.rules.push(`[(${name} ?p ${statistic} ${partition}) ${inner} ${pick(['', '[?p :c]'])}]`);
      where.push(`(${name} ?p ?run ${partition})`);
    }
    if (chance(0.15)) return { where, find: [partition, '?p', '?run'] };
    const total = pick([
      '(total ?t)',
      `(aggregate [${partition}] {?t (sum ?u)} [?n :b ?u] ${within('?n')})`,
      '[(ground 4) ?t]',
    ]);
    const test = pick([
      ['[(* 0.5 ?t) ?limit]', compare('?run', '?limit')],
      ['[(* ?run -2) ?scaled]', compare('?scaled', '?t')],
      ['[(/ ?run ?t) ?share]', compare('?share', 0.5)],
      ['[(- ?t ?run) ?rest]', compare('?rest', 1)],
      ['[(* ?run ?run) ?square]', compare('?square', '?t')],
      [compare('?run', '?v')],
    ]);
    where.push(total, ...test);
    const sums = () => [partition, this.#aggregate(['?p', '?v'], where)];
    return {
      where,
      find: pick([sums, sums, sums, () => ['?e'], () => ['?v', '(sum ?p)'], () => ['?t', '(count ?e)']])(),
    };
  }

  /** Whether some value lies beyond a bound. */
  beyond() {
    const { pick, shuffled } = this.random;
    const [partition, outer, inner] = pick([
      ['', '', ''],
      ['?g', '[?e :c ?g]', '[?o :c ?g]'],
    ]);
    const other = `[?o ${pick([':a', ':b'])} ?q] ${inner} ${pick(['', '[?o :one]', '(not [?o :b 1])'])}`;
    const test = `${other} [(${pick(['<', '<=', '>', '>='])} ${shuffled(['?q', '?p']).join(' ')})]`;
    const where = [
      '[?e :a ?p]',
      outer,
      pick([`(not-join [?p ${partition}] ${test})`, `(or-join [${partition} ?p] (and ${test}))`, test]),
    ];
    return { where, find: pick([['?e'], ['?p', partition], [partition, '?p']]) };
  }

  #fresh() {
    return `?v${this.#variables++}`;
  }

  /** A tree of patterns, now and then with a cycle, a filter, a constant or a part that is not connected. */
  #join(size) {
    const { pick, chance, shuffled, weighted } = this.random;
    const bound = [this.#fresh()];
    const fresh = () => (bound[bound.length] = this.#fresh());
    const pattern = (a, b) => `[${shuffled([a, b]).join(` ${pick(ATTRIBUTES)} `)}]`;
    const where = times(size, () => pattern(chance(0.95) ? pick([bound[0], ...bound]) : fresh(), fresh()));
    if (!where.join().includes(`${bound[0]} `) && !where.join().includes(`${bound[0]}]`)) bound.shift();
    const extra = () =>
      weighted([
        [3, () => pattern(pick(bound), pick(bound))],
        [2, () => pattern(pick(bound), pick([...NODES, '_']))],
        [2, () => `[(${pick(['<', '!='])} ${pick(bound)} ${pick([...bound, 2])})]`],
        [1, () => `(not ${pattern(pick(bound), pick([...bound, '_']))})`],
        [1, () => `(cell ${pick(bound)} ${fresh()} ${fresh()})`],
        [1, () => `[(max ${pick(bound)} ${pick(bound)}) ${fresh()}]`],
      ]);
    return { where: [...where, ...times(pick([0, 0, 1, 2]), extra)], bound };
  }

  #aggregate(bound, where) {
    const { pick, chance, weighted } = this.random;
    const input = (depth = 0) => {
      if (depth > 1 || chance(0.6)) return pick(bound);
      const [call, result] = [
        `(${pick(['*', '*', '+', '-'])} ${input(depth + 1)} ${pick([input(2), input(2), 2])})`,
        this.#fresh(),
      ];
      where.push(`[${call} ${result}]`);
      return result;
    };
    return weighted([
      [10, () => `(${pick(['sum', 'sum', 'sum', 'count', 'avg'])} ${input()})`],
      [2, () => `(${pick(['variance', 'stddev'])} ${input(1)})`],
      [3, () => `(${pick(['covariance', 'cofactor'])} ${input(1)} ${input(2)})`],
      [1, () => `(regression ${times(pick([2, 3]), () => pick(bound)).join(' ')})`],
      [2, () => `(${pick(['min', 'max', 'count-distinct', 'median'])} ${input(1)})`],
    ]);
  }
}

function history(random, length) {
  const live = [];
  return times(length, () => {
    if (live.length > 20 && random.chance(0.55))
      return ['retract', ...live.splice(random.below(live.length), 1)[0]];
    return [
      'add',
      ...(live[live.length] = [random.pick(NODES), random.pick(ATTRIBUTES), random.pick(VALUES)]),
    ];
  });
}

export const aggregating = { Writer: AggregateWriter, history };
