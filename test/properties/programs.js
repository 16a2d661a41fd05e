// Random programs that use every construct of the language, with their clauses shuffled.
//
// A variable is "small" if its values are sure to lie in UNIVERSE. Only those reach a recursive head, so that
// recursion ends, and an argument that a rule leaves to its caller, so that the oracle can enumerate it.
import { Keyword } from '../naive/edn.js';
import { times } from '../support/random.js';

export const ATTRIBUTES = [':a', ':b', ':c', ':one', ':late'];
export const SINGLE = [':one'];
export const ENTITIES = [0, 1, 2, 3, 4, 'x'];
export const VALUES = [...ENTITIES, 0, 1, 2, 3, 4, 'y', 2.5, false];
export const UNIVERSE = [...times(10, (i) => i / 2), -1, -2, 'x', 'y', false, ...ATTRIBUTES.map(Keyword.of)];

export const vector = (...items) => `[${items.flat().join(' ')}]`;
export const list = (...items) => `(${items.flat().join(' ')})`;

/** The variables that a body has bound so far, and its clauses. */
class Body {
  clauses = [];

  constructor(writer, depth, bound = [], callable = writer.lower) {
    Object.assign(this, { writer, depth, callable, random: writer.random, bound: [...bound] });
  }

  get small() {
    return this.bound.filter((name) => !name.startsWith('?w'));
  }

  text() {
    return this.random.shuffled(this.clauses);
  }

  grow(count) {
    for (let i = 0; i < count; i++) this.#clause();
    return this;
  }

  fresh(prefix = '?v') {
    this.bound.push(prefix + this.writer.variables++);
    return this.bound.at(-1);
  }

  constant(from = VALUES) {
    return JSON.stringify(this.random.pick(from));
  }

  known(from = this.bound) {
    return from.length > 0 && this.random.chance(0.85) ? this.random.pick(from) : this.constant();
  }

  term(joins, prefix) {
    const earlier = [...this.bound];
    return this.random.weighted([
      [earlier.length > 0 ? joins : 0, () => this.random.pick(earlier)],
      [5, () => this.fresh(prefix)],
      [1, () => this.constant(ENTITIES)],
      [1, () => '_'],
    ]);
  }

  pattern() {
    const { random } = this;
    const [first, second] = [this.term(20), this.term(2)];
    const attribute = random.chance(0.07)
      ? random.pick([() => this.fresh(), () => '_'])()
      : random.pick(ATTRIBUTES);
    const [entity, value] = random.chance(0.7) ? [first, second] : [second, first];
    const places = [entity, attribute, value];
    this.clauses.push(
      vector(value === '_' && random.chance(0.5) ? places.slice(0, attribute === '_' ? 1 : 2) : places),
    );
  }

  call({ name, arity, required, wild }) {
    const given = times(arity, (i) => (required === i ? this.known(this.small) : undefined));
    this.clauses.push(
      list(
        name,
        given.map((term) => term ?? this.term(4, wild ? '?w' : '?v')),
      ),
    );
  }

  /** Makes sure that a variable is bound by this body itself. */
  bind(name) {
    const other = this.term(3);
    const attribute = this.random.pick(ATTRIBUTES);
    this.clauses.push(
      this.random.chance(0.5) ? vector(name, attribute, other) : vector(other, attribute, name),
    );
    if (!this.bound.includes(name)) this.bound.push(name);
  }

  aggregateOf(from = this.bound) {
    // Sums of arbitrary doubles would be rounded by the oracle, and so are tested apart.
    const name = this.random.pick(from);
    const general = ['count', 'count-distinct', 'min', 'max', 'distinct', 'min 2', 'max 3'];
    const numeric = name.startsWith('?w')
      ? []
      : ['sum', 'sum', 'count', 'avg', 'median', 'variance', 'stddev'];
    return list(this.random.pick([...general, ...numeric]), name);
  }

  #clause() {
    const nested = this.depth < 2 && this.bound.length > 0 ? 1 : 0;
    const bound = this.bound.length > 0 ? 1 : 0;
    this.random.weighted([
      [10, () => this.pattern()],
      [this.callable.length > 0 ? 10 : 0, () => this.call(this.random.pick(this.callable))],
      [3 * bound, () => this.#test()],
      [3 * bound, () => this.#function()],
      [bound, () => this.#lookup()],
      [4 * nested, () => this.#not()],
      [3 * nested, () => this.#or()],
      [nested, () => this.#aggregate()],
    ]);
  }

  #test() {
    const { random } = this;
    const comparison = list(random.pick(['=', '!=', '!=', '<', '<=', '>', '>=']), this.known(), this.known());
    const unary = list(random.pick(['pos?', 'zero?', 'even?', 'number?', 'string?']), this.known());
    const chain = list('<=', this.known(), this.known(), this.known());
    this.clauses.push(vector(random.pick([comparison, comparison, comparison, unary, chain])));
  }

  #function() {
    const { random } = this;
    const [a, b] = [this.known(this.small), this.known(this.small)];
    const into = (prefix) => (random.chance(0.15) ? random.pick(this.bound) : this.fresh(prefix));
    const add = (call, binding) => this.clauses.push(vector(list(call), binding));
    random.pick([
      () => add([random.pick(['+', '-', '*', '/', 'quot', 'str']), a, b], into('?w')),
      () => add([random.pick(['inc', 'dec', 'abs', 'upper-case']), a], into('?w')),
      () => add([random.pick(['min', 'max']), a, b], into()),
      () => add([random.pick(['identity', 'floor']), a], into()),
      () => {
        const sum = this.fresh('?w');
        add(['+', a, b], sum);
        add(['mod', sum, 5], this.fresh());
      },
      () => add(['ground', this.constant()], into()),
      () => add(['ground', vector(this.constant(), this.constant(), this.constant())], vector(into(), '...')),
      () =>
        add(
          ['ground', vector(times(2, () => vector(this.constant(), this.constant())))],
          `[${vector(into(), '_')}]`,
        ),
      () => add(['tuple', a, b], random.chance(0.5) ? vector(into(), '...') : vector(into(), into())),
    ])();
  }

  #lookup() {
    const { random } = this;
    const [entity, first, second] = [this.known(), random.pick(ATTRIBUTES), random.pick(ATTRIBUTES)];
    const clause = random.pick([
      () => [list('missing?', '$', entity, first)],
      () => [list('get-else', '$', entity, first, this.constant()), this.fresh()],
      () => [list('get-some', '$', entity, first, second), vector('_', this.fresh())],
    ]);
    this.clauses.push(vector(clause()));
  }

  #some() {
    return this.random.shuffled(this.small).slice(0, this.random.between(1, 2));
  }

  #not() {
    const { random } = this;
    const listed = random.chance(0.4) && this.#some();
    const inner = new Body(this.writer, this.depth + 1, listed || this.bound).grow(random.pick([1, 1, 2, 3]));
    // A variable that is not listed is local, even if the outside has one of that name.
    const hidden = listed && this.small.find((name) => !listed.includes(name));
    if (hidden && random.chance(0.3)) inner.bind(hidden);
    this.clauses.push(listed ? list('not-join', vector(listed), inner.text()) : list('not', inner.text()));
  }

  #or() {
    const { random } = this;
    const given = this.#some();
    const made = times(random.between(0, 1), () => this.fresh());
    const branches = times(random.between(2, 3), () => {
      const branch = new Body(this.writer, this.depth + 1, given, this.callable).grow(
        random.between(made.length ? 0 : 1, 2),
      );
      for (const name of made) branch.bind(name);
      return branch.clauses.length === 1 ? branch.clauses[0] : list('and', branch.text());
    });
    this.clauses.push(
      random.chance(0.5) ? list('or-join', vector(given, made), branches) : list('or', branches),
    );
  }

  #aggregate() {
    const listed = this.random.chance(0.8) ? this.#some() : [];
    const inner = new Body(this.writer, this.depth + 1, listed).grow(this.random.between(0, 2));
    inner.bind(inner.fresh());
    const outputs = times(this.random.between(1, 2), () => `${this.fresh('?w')} ${inner.aggregateOf()}`);
    this.clauses.push(list('aggregate', vector(listed), `{${outputs.join(' ')}}`, inner.text()));
  }
}

export class ProgramWriter {
  variables = 0;
  /** The rules so far, which later ones may negate and aggregate. */
  lower = [];
  rules = [];

  constructor(random) {
    this.random = random;
    times(random.between(1, 4), () =>
      random.weighted([
        [4, () => this.#plainRules(false)],
        [5, () => this.#plainRules(true)],
        [3, () => this.#linearRules()],
        [1, () => this.#aggregateRule()],
        [2, () => this.#extremumRules()],
      ]),
    );
  }

  query() {
    const { random } = this;
    const body = new Body(this, 0);
    const value = () => random.pick(ENTITIES);
    const inputs = times(random.pick([0, 0, 1, 1, 2]), () =>
      random.pick([
        () => [body.fresh(), value()],
        () => [vector(body.fresh(), '...'), times(random.between(0, 3), value)],
        () => [vector(body.fresh(), body.fresh()), [value(), value()]],
        () => [`[${vector(body.fresh(), body.fresh())}]`, times(3, () => [value(), value()])],
      ])(),
    );
    body.grow(random.between(0, 1));
    if (random.chance(0.8)) body.call(random.chance(0.6) ? this.lower.at(-1) : random.pick(this.lower));
    body.grow(random.between(0, 2));
    if (body.small.length === 0) body.bind(body.fresh());
    const variables = random.shuffled(body.bound).slice(0, random.between(1, 3));
    const find = variables.map((name) =>
      !name.startsWith('?w') && random.chance(0.07) ? list('pull', name, this.#pull(0)) : name,
    );
    const aggregates = random.chance(0.3);
    if (aggregates) find.splice(random.below(2), 1, ...times(random.between(1, 2), () => body.aggregateOf()));
    const sections = [[':find', find]];
    if (aggregates && random.chance(0.3)) sections.push([':with', [random.pick(body.bound)]]);
    if (inputs.length > 0) sections.push([':in', ['$', ...inputs.map(([binding]) => binding)]]);
    sections.push([':where', body.text()]);
    if (random.chance(0.2)) {
      sections.push([':order-by', [vector(random.pick(find), random.pick([':asc', ':desc']))]]);
      if (random.chance(0.8)) sections.push([':limit', [random.between(0, 4)]]);
      if (random.chance(0.5)) sections.push([':offset', [random.between(0, 3)]]);
    }
    if (random.chance(0.1)) sections.push([':rules', [vector(this.rules)]]);
    const text = random.chance(0.1)
      ? `{${sections.map(([key, items]) => `${key} ${vector(items)}`).join(' ')}}`
      : vector(sections.flat());
    const plain = find.every((element) => element.startsWith('?')) && !text.includes(':order-by');
    return { text, args: inputs.map(([, arg]) => arg), factorised: plain && random.chance(0.3) };
  }

  #pull(depth) {
    const { random } = this;
    const keys = random.shuffled([...ATTRIBUTES, ':_a', ':_one']).slice(0, random.between(1, 3));
    const nested = (i) =>
      depth < 1 && random.chance(0.5) ? this.#pull(depth + 1) : i === 0 ? random.pick(['...', 1, 2]) : '[:b]';
    const items = keys.map((key, i) => (random.chance(0.4) ? `{${key} ${nested(i)}}` : key));
    return vector(items, random.pick([[], [], '*', ':db/id']));
  }

  #signature(arity, extra) {
    return { name: `r${this.variables++}`, arity, ...extra };
  }

  #add({ name }, head, clauses) {
    this.rules.push(vector(list(name, head), clauses));
  }

  #plainRules(recursive) {
    const { random } = this;
    const group = times(recursive ? random.pick([1, 1, 2, 3]) : 1, () => {
      const arity = random.pick([1, 2, 2, 2, 3]);
      return this.#signature(arity, {
        required: random.chance(0.2) ? 0 : undefined,
        wild: !recursive && random.chance(0.3),
      });
    });
    for (const rule of group) {
      times(random.between(recursive ? 2 : 1, 3), (i) => {
        const given = rule.required === 0 ? [`?v${this.variables++}`] : [];
        const body = new Body(this, 0, given, recursive && i > 0 ? [...group, ...this.lower] : this.lower);
        if (recursive && i > 0) body.call(random.pick(group));
        body.pattern();
        body.grow(random.pick([0, 0, 1, 1, 2]));
        const head = times(rule.arity - given.length, () => body.known(rule.wild ? body.bound : body.small));
        this.#add(rule, [...given, ...head], body.text());
      });
    }
    this.lower.push(...group);
  }

  /** Closures in the shapes that factoring looks for, and in some that only look like them. */
  #linearRules() {
    const { random } = this;
    const rule = this.#signature(2);
    const link = (from, to) => {
      const body = new Body(this, 1, [from, to]);
      body.clauses.push(vector(from, random.pick([':a', ':a', ':b']), to));
      if (random.chance(0.2)) body.bound.push(random.pick(['?from', '?to']));
      return body.grow(random.pick([0, 0, 0, 1])).text();
    };
    const shapes = [
      () => [...link('?from', '?x'), list(rule.name, '?x', '?to')],
      () => [list(rule.name, '?from', '?x'), ...link('?x', '?to')],
      () => [list(rule.name, '?from', '?x'), list(rule.name, '?x', '?to')],
      () => [list(rule.name, '?to', '?from')],
      () => [...link('?from', '?x'), list(rule.name, '?x', '?y'), ...link('?y', '?to')],
      () => [
        list(
          'or-join [?from ?to]',
          '[?from :c ?to]',
          list('and', '[?from :a ?x]', list(rule.name, '?x', '?to')),
        ),
      ],
    ];
    this.#add(rule, ['?from', '?to'], link('?from', '?to'));
    times(random.between(1, 2), () =>
      this.#add(rule, ['?from', '?to'], random.shuffled(random.pick(shapes)())),
    );
    this.lower.push(rule);
  }

  #aggregateRule() {
    const { random } = this;
    const rule = this.#signature(random.between(1, 3), { wild: true });
    const [operator] = /[a-z-]+( \d)?/.exec(new Body(this, 0).aggregateOf(['?v']));
    times(random.between(1, 2), () => {
      const body = new Body(this, 0).grow(random.between(0, 2));
      body.bind(body.fresh());
      const keys = times(rule.arity - 1, () => body.known());
      this.#add(rule, [...keys, list(operator, random.pick(body.small))], body.text());
    });
    this.lower.push(rule);
  }

  /** Recursive `min` and `max`, in which a better input never gives a worse output. */
  #extremumRules() {
    const { random } = this;
    const source = random.chance(0.4) ? ['?s'] : [];
    const rule = this.#signature(source.length + 2, { wild: true });
    const [edge, start] = [random.pick([':a', ':b']), random.pick([':c', ':one'])];
    const weight = ['[?m :one ?k]', '[(number? ?k)]'];
    const [operator, base, step] = random.pick([
      ['min', ['[(ground 0) ?d]'], ['[(inc ?before) ?d]']],
      ['min', ['[(ground 0) ?d]'], [...weight, '[(+ ?before ?k) ?d]']],
      ['min', ['[(identity ?n) ?d]'], ['[(identity ?before) ?d]']],
      ['max', ['[(identity ?n) ?d]'], ['[(identity ?before) ?d]']],
      ['max', ['[(ground 9) ?d]'], [...weight, '[(min ?before ?k) ?d]']],
      ['max', ['[(ground 0) ?d]'], ['[(< ?m ?n)]', '[(inc ?before) ?d]']],
    ]);
    const head = [...source, '?n', list(operator, '?d')];
    const filter = new Body(this, 1, ['?m', '?n']).grow(random.pick([0, 0, 1])).clauses;
    const recursion = list(rule.name, source, '?m', '?before');
    this.#add(rule, head, random.shuffled([vector(source[0] ?? '_', start, '?n'), ...base]));
    this.#add(rule, head, random.shuffled([recursion, vector('?m', edge, '?n'), ...step, ...filter]));
    this.lower.push(rule);
  }
}

/** Random operations. The last attribute is kept for the second half, so that live queries see it appear. */
export function history(random, length) {
  const live = [];
  return times(length, (i) => {
    const attribute = random.pick(i < length / 2 ? ATTRIBUTES.slice(0, -1) : ATTRIBUTES);
    const [entity, value] = [random.pick(ENTITIES), random.pick(VALUES)];
    return random.weighted([
      [60, () => ['add', ...(live[live.length] = [entity, attribute, value])]],
      [live.length > 10 ? 35 : 0, () => ['retract', ...live.splice(random.below(live.length), 1)[0]]],
      [3, () => ['retract', entity, attribute]],
      [2, () => ['retractEntity', entity]],
      [1, () => ['cas', entity, ':one', random.pick([null, value]), random.pick(VALUES)]],
      [3, () => ({ ':db/id': entity, ':a': [value, random.pick(VALUES)], ':one': value })],
    ]);
  });
}
