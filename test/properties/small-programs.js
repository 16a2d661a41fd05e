// Writes a small random query, and its rules, around the constructs that it is asked for.
import { keyword } from 'factflow';
import { times } from '../support/random.js';
import { AGGREGATES } from './constructs.js';
import { ATTRIBUTES, ENTITIES, list, vector } from './programs.js';
import { condition, expression, Scope } from './small-clauses.js';

/** Thrown where the choices so far leave no way to go on, such as an aggregate over a body without variables. */
export const DEAD_END = Symbol('dead end');

const PULLS = {
  pull: [':a', ':one', ':b :late'],
  'pull with options': [
    '(:late :default 7)',
    '[:b :as "b" :limit 1]',
    '{(:c :as :near :limit 2 :default "x") [:a]}',
  ],
  'pull of *': ['*'],
  'pull of :db/id': [':db/id'],
  'reverse pull': [':_a', ':_one'],
  'nested pull': ['{:c [:one :a]}', '{:_b [:db/id]}'],
  'recursive pull': ['{:one ...}', '{:b 2}', '{:_c 1}'],
};

export class SmallProgram {
  rules = [];
  #wanted;
  #families;
  #unused;

  /**
   * `number` gives a new number for each name. `wanted` are constructs of the query as a whole, and families of
   * aggregates. Aggregates come from `families` once the wanted ones are used.
   */
  constructor(random, number, wanted, families = Object.keys(AGGREGATES)) {
    Object.assign(this, { random, number });
    this.#wanted = new Set(wanted);
    this.#families = families;
    this.#unused = wanted.filter((name) => name in AGGREGATES);
  }

  /** The aggregates for one head, over the variables of a body. */
  aggregates(body) {
    const { pick, between } = this.random;
    const families = this.#unused.splice(0);
    while (families.length < (this.#wanted.has('several aggregates') ? 2 : 1))
      families.push(pick(this.#families));
    return families.map((family) => {
      const name = pick(AGGREGATES[family]).replace(/ n$/, ` ${between(1, 3)}`);
      const kinds = ['sum', 'moment', 'median', 'aggregate of several inputs'].includes(family)
        ? 'vn'
        : 'vanw';
      if (body.bound(kinds).length === 0) throw DEAD_END;
      return list(
        name,
        times(family === 'aggregate of several inputs' ? 2 : 1, () =>
          this.#wanted.has('expression in an aggregate') ? expression(body) : body.known(kinds),
        ),
      );
    });
  }

  /** `sketches` are the clauses of `:where`, as `Scope` takes them. */
  query(sketches) {
    const { pick, between } = this.random;
    const wants = (name) => this.#wanted.has(name);
    const body = new Scope(this);
    const inputs = this.#inputs(body);
    body.fill(sketches);
    if (body.bound().length === 0) throw DEAD_END;
    const find = this.#find(body);
    const sections = [[':find', wants("Datomic's shapes of :find") ? this.#shaped(find) : find]];
    if (wants(':keys')) sections.push([':keys', find.map((_, i) => `key${i}`)]);
    if (wants(':having')) sections.push([':having', [vector(this.#having(body, find))]]);
    if (wants(':with')) sections.push([':with', body.some(1, 2)]);
    if (inputs.length > 0)
      sections.push([':in', [pick(['$', '$ %']), ...inputs.map(([binding]) => binding)]]);
    sections.push([':where', body.text()]);
    const hidden = wants('hidden sort key') ? body.some(1, 2) : [];
    const keys = this.random.shuffled([
      ...hidden,
      ...(wants(':order-by') || wants(':desc') ? [pick(find)] : []),
    ]);
    if (keys.length > 0)
      sections.push([
        ':order-by',
        keys.map((key, i) => (wants(':desc') && i === 0 ? vector(key, ':desc') : key)),
      ]);
    if (wants(':limit')) sections.push([':limit', [between(1, 3)]]);
    if (wants(':offset')) sections.push([':offset', [between(1, 2)]]);
    if (wants(':rules') && this.rules.length > 0) sections.push([':rules', [vector(this.rules.splice(0))]]);
    const text = wants('query as a map')
      ? `{${sections.map(([key, items]) => `${key} ${vector(items)}`).join(' ')}}`
      : vector(sections.flat(2));
    return { text, args: inputs.map(([, arg]) => arg), factorised: wants('factorised') };
  }

  /** A [binding, argument] for each wanted kind of argument. */
  #inputs(body) {
    const { pick, chance } = this.random;
    const [value, attribute] = [() => pick(ENTITIES), () => keyword(pick(ATTRIBUTES))];
    const second = () => (chance(0.7) ? body.fresh() : pick(['_', []]));
    const writers = {
      'scalar argument': () => [body.fresh(), value()],
      'tuple argument': () => [vector(body.fresh(), second()), [value(), value()]],
      'collection argument': () => [vector(body.fresh(), '...'), times(4, value)],
      'relation argument': () => [`[${vector(body.fresh(), second())}]`, times(4, () => [value(), value()])],
      'attribute argument': () =>
        chance(0.6) ? [body.fresh('a'), attribute()] : [vector(body.fresh('a'), '...'), times(3, attribute)],
    };
    return Object.keys(writers)
      .filter((name) => this.#wanted.has(name))
      .map((name) => writers[name]());
  }

  #find(body) {
    const { pick, chance, shuffled } = this.random;
    const items = Object.keys(PULLS)
      .filter((name) => this.#wanted.has(name))
      .map((name) => pick(PULLS[name]));
    const aggregates = ['aggregate in :find', 'group in :find'].some((name) => this.#wanted.has(name));
    const grouped = this.#wanted.has('group in :find') || (items.length === 0 && chance(0.4));
    const columns = aggregates
      ? [...(grouped ? body.some(1, 1) : []), ...this.aggregates(body)]
      : body.some(items.length > 0 ? 0 : 1, 3);
    if (this.#wanted.has('expression in :find'))
      columns.push(chance(0.2) ? body.constant() : expression(body));
    if (this.#wanted.has('expression over aggregates in :find')) {
      const total = this.#total(body);
      columns.push(
        list(
          pick(['+', 'max']),
          total,
          expression(body, 1, () => total),
        ),
      );
    }
    if (items.length === 0) return shuffled(columns);
    if (body.bound('v').length === 0) throw DEAD_END;
    return shuffled([...columns, list('pull', body.known('v'), vector(items))]);
  }

  /** An aggregate whose value the oracle computes exactly. */
  #total(body) {
    return list(this.random.pick(['sum', 'count', 'max', 'count-distinct']), body.input());
  }

  /** A factorised query has no aggregates, so its condition is on a column. */
  #having(body, find) {
    const keys = find.filter((column) => /^\?[vn]/.test(column));
    const operands = this.#wanted.has('factorised') ? keys : [...keys, this.#total(body)];
    if (operands.length === 0) throw DEAD_END;
    return condition(body, 1, () => this.random.pick(operands));
  }

  #shaped(find) {
    return find.length > 1 ? [vector(find)] : this.random.pick([[find[0], '.'], [vector(find[0], '...')]]);
  }
}
