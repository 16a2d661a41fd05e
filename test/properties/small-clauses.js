// Writes one random clause for each construct that a clause can be.
//
// A variable's first letter says what it may hold: ?v a value of UNIVERSE, ?a an attribute, ?n any value but a list, a
// map, an instant or a rounded number, and ?w anything. The oracle can enumerate ?v and ?a, and sum ?n exactly too.
import { FAMILIES } from '../naive/functions.js';
import { times } from '../support/random.js';
import { FUNCTIONS } from './constructs.js';
import { ATTRIBUTES, list, SINGLE, VALUES, vector } from './programs.js';

const kindOf = (name) => name[1];

/** One body while it is written. A sketch, `{ name, inner }`, names a clause and sketches those within it. */
export class Scope {
  /** The variables that this body adds to the `given` ones. */
  own = [];
  clauses = [];

  constructor(program, given = []) {
    Object.assign(this, { program, given, random: program.random });
  }

  fill(sketches) {
    for (const { name, inner = [] } of sketches) this.clauses.push(WRITERS[name](this, inner));
    return this;
  }

  text() {
    return this.random.shuffled(this.clauses);
  }

  /** A body within this one, which holds a pattern if no clause is sketched for it. */
  child(given, sketches) {
    return new Scope(this.program, given).fill(sketches.length > 0 ? sketches : [{ name: 'pattern' }]);
  }

  fresh(kind = 'v') {
    this.own.push(`?${kind}${this.program.number()}`);
    return this.own.at(-1);
  }

  /** The variable for a function's result: now and then one that is bound, so that the call tests it. */
  result(kind) {
    return (this.random.chance(0.15) && this.known()) || this.fresh(kind);
  }

  bound(kinds = 'vanw') {
    return [...this.given, ...this.own].filter((name) => kinds.includes(kindOf(name)));
  }

  /** A bound variable, more often a recent one, or undefined. */
  known(kinds = 'vn') {
    const names = this.bound(kinds);
    return this.random.chance(0.4) ? names.at(-1) : this.random.pick(names);
  }

  some(least, most, kinds) {
    return this.random.shuffled(this.bound(kinds)).slice(0, this.random.between(least, most));
  }

  /** Up to `most` of its own variables, for the outside to use. */
  results(most) {
    return this.random.shuffled(this.own).slice(0, this.random.between(1, most));
  }

  constant() {
    return JSON.stringify(this.random.pick(VALUES));
  }

  input(kinds) {
    return this.known(kinds) ?? this.constant();
  }

  /** Two operands, of which the second is often a constant. */
  operands(kinds) {
    return this.random.shuffled([
      this.input(kinds),
      this.random.chance(0.6) ? this.input(kinds) : this.constant(),
    ]);
  }

  attribute() {
    return this.random.pick(ATTRIBUTES);
  }
}

/** `places` writes some of the entity `e`, the attribute `a` and the value `v`. The others are mostly plain. */
function pattern(scope, places = {}, length = 3) {
  const { chance, pick } = scope.random;
  const [joined, other] = [scope.known(chance(0.8) ? 'v' : 'vnw'), scope.known()];
  const near = () => joined ?? scope.fresh();
  const far = () =>
    chance(0.8)
      ? scope.fresh()
      : (pick(['_', scope.constant(), other === joined ? undefined : other]) ?? '_');
  const [e, v] = places.e || (!places.v && length === 3 && chance(0.25)) ? [far, near] : [near, far];
  const a = () => (chance(0.05) ? scope.fresh('a') : scope.attribute());
  return vector([places.e ?? e, places.a ?? a, places.v ?? v].slice(0, length).map((write) => write()));
}

const call = (name, args, binding = []) => vector(list(name, args), binding);
const nameIn = (scope, family) => scope.random.pick(FUNCTIONS[family]);

/** Mostly a predicate, and now and then a function that binds its truth value. */
const test = (scope, name, args) => call(name, args, scope.random.chance(0.1) ? scope.fresh('n') : []);

function compares(family) {
  return (scope) => {
    const third = family !== 'inequality' && scope.random.chance(0.15) ? [scope.input()] : [];
    return test(scope, nameIn(scope, family), [...scope.operands('vanw'), ...third]);
  };
}

/** A call of one of a family's functions, with arguments from its samples. */
function sampleOf(
  scope,
  family,
  operand = () => (scope.random.chance(0.8) ? scope.input() : scope.constant()),
) {
  const name = nameIn(scope, family);
  return list(name, scope.random.pick(FAMILIES[family][name].samples ?? ['$']).replaceAll('$', operand));
}

function sampled(family, kind) {
  return (scope) => {
    const form = sampleOf(scope, family);
    if (/^\(\S+\? /.test(form)) return vector(form, scope.random.chance(0.1) ? scope.fresh('n') : []);
    return vector(form, scope.result(kind));
  };
}

/** A conditional refuses a lookup whose entity is a call. */
function entityFor(scope, operand) {
  const entity = operand();
  return entity.startsWith('(') ? scope.constant() : entity;
}

/** An expression whose value is of the kind ?n. `operand` writes its leaves. */
export function expression(scope, depth = 2, operand = () => scope.input()) {
  const { weighted, pick, between } = scope.random;
  const inner = () =>
    depth > 1 && scope.random.chance(0.5) ? expression(scope, depth - 1, operand) : operand();
  const leaf = () => (scope.random.chance(0.3) ? scope.constant() : inner());
  return weighted([
    [3, () => sampleOf(scope, 'polynomial arithmetic', leaf)],
    [1, () => list('quot', leaf(), list('dec', operand()))],
    [2, () => list('if', condition(scope, depth, operand), times(pick([1, 2, 2, 2]), leaf))],
    [
      1,
      () =>
        list(
          pick(['and', 'or']),
          times(between(1, 3), () => pick([leaf, () => condition(scope, depth, operand)])()),
        ),
    ],
    [1, () => list('get-else', '$', entityFor(scope, operand), pick(SINGLE), scope.constant())],
  ]);
}

export function condition(scope, depth = 2, operand = () => scope.input()) {
  const { weighted, pick, between } = scope.random;
  const inner = () => condition(scope, depth - 1, operand);
  const compared = () =>
    pick([operand, () => scope.constant(), ...(depth > 1 ? [() => expression(scope, 1, operand)] : [])])();
  return weighted([
    [3, () => list(pick(['=', '!=', '<', '>=']), operand(), compared())],
    [1, () => list(pick(['even?', 'number?', 'pos?']), compared())],
    [1, () => list('contains?', vector(scope.constant(), scope.constant()), operand())],
    [1, () => list('missing?', '$', entityFor(scope, operand), scope.attribute())],
    [depth > 0 ? 3 : 0, () => list(pick(['and', 'or']), times(between(1, 3), inner))],
    [depth > 0 ? 1 : 0, () => list('not', inner())],
  ]);
}

function conditional(scope) {
  const { pick, chance } = scope.random;
  if (chance(0.5)) return call('if', [condition(scope), expression(scope), scope.input()], scope.result('n'));
  const name = pick(['and', 'or', 'not']);
  return test(
    scope,
    name,
    times(name === 'not' ? 1 : 2, () => condition(scope)),
  );
}

/** `binding` writes the binding, where it is not the usual one. */
function lookup(scope, name, { attribute = scope.attribute(), binding } = {}) {
  const { chance, pick } = scope.random;
  const args = ['$', scope.input('v'), attribute];
  if (name === 'missing?') return test(scope, name, args);
  if (name === 'get-else')
    return call(
      name,
      [...args, chance(0.7) ? scope.constant() : scope.input('v')],
      binding?.() ?? scope.result(),
    );
  binding ??= pick([
    () => scope.fresh('w'),
    () => vector('_', scope.fresh()),
    () => vector(scope.fresh('a'), scope.fresh()),
    () => vector(scope.fresh('w'), '...'),
  ]);
  return call(name, [...args, scope.attribute()], binding());
}

/** A list of two values, constant or computed, under the binding that `binding` writes. */
function destructuring(scope, binding) {
  const constants = ['ground', [vector(scope.constant(), scope.constant())]];
  const [name, args] = scope.random.chance(0.4) ? constants : ['tuple', scope.operands('v')];
  return call(name, args, binding());
}

function relation(scope, binding) {
  // Rows often agree in their first item, so that a binding of only that one meets repeats.
  const first = scope.constant();
  const rows = times(3, () => vector(scope.random.pick([first, scope.constant()]), scope.constant()));
  const [name, args] = scope.random.chance(0.5) ? ['ground', [vector(rows)]] : ['tuple', rows];
  return call(name, args, binding);
}

/** Patterns that bind some variables, for a second branch or body. */
function binders(scope, names, from = '_') {
  const each = names.map((name) => vector(from, scope.attribute(), name));
  return each.length > 0 ? each : [vector(from, scope.attribute(), scope.constant())];
}

const grouped = (clauses) => (clauses.length === 1 ? clauses[0] : list('and', clauses));

function union(scope, inner, listed) {
  const given = listed ? scope.some(1, 2) : scope.bound();
  const first = scope.child(given, inner);
  const made = given.length > 0 && scope.random.chance(0.3) ? [] : first.results(2);
  const from = scope.random.pick(given);
  const branches = scope.random.shuffled([grouped(first.text()), grouped(binders(scope, made, from))]);
  scope.own.push(...made);
  return listed ? list('or-join', vector(given, made), branches) : list('or', branches);
}

function aggregate(scope, inner, given) {
  const body = scope.child(given, inner);
  const forms = scope.program.aggregates(body);
  // Unless it gives zeros for no bindings, the clause may bind its keys itself.
  const zeros = forms.every((form) => /^\((sum|count)/.test(form));
  const keys = !zeros && scope.random.chance(0.3) ? body.results(1) : [];
  scope.own.push(...keys);
  const outputs = forms.map((form) => `${scope.fresh(resultKind(form))} ${form}`);
  return list('aggregate', vector(given, keys), `{${outputs.join(' ')}}`, body.text());
}

const resultKind = (form) => (/^\((sum|count)/.test(form) ? 'n' : 'w');

/** Arguments for columns of the given kinds: mostly new variables, and now and then a bound one. */
function argumentsFor(scope, kinds) {
  const joined = scope.random.chance(0.6) ? scope.known('v') : undefined;
  const place = scope.random.chance(0.7) ? 0 : scope.random.below(kinds.length);
  return kinds.map((kind, i) => (i === place && joined) || scope.fresh(kind));
}

/**
 * A rule that is not recursive, and a call of it. Its first argument may be one that the caller binds. `columns` gives
 * the rest of the head, `terms` the rest of the call, and `second` asks for another body.
 */
function rule(scope, inner, { columns = (body) => body.results(2), terms, second } = {}) {
  const { program, random } = scope;
  const name = `r${program.number()}`;
  const passed = random.chance(0.6) ? scope.some(1, 1, 'va') : [];
  const body = scope.child(passed, inner);
  const head = columns(body);
  program.rules.push(vector(list(name, passed, head), body.text()));
  if (second) {
    const others = binders(
      scope,
      [...new Set(head.join().match(/\?\w+/g))].filter((each) => each !== passed[0]),
      passed[0],
    );
    program.rules.push(vector(list(name, passed, head), others, vector('_', ':a')));
  }
  const kinds = head.map((column) =>
    column[0] === '?' ? kindOf(column) : column[0] === '(' ? resultKind(column) : 'v',
  );
  const plain = () =>
    passed.length > 0 ? kinds.map((kind) => scope.fresh(kind)) : argumentsFor(scope, kinds);
  return list(name, passed, terms ? terms(kinds) : plain());
}

/** A call whose last argument is `write()`. */
const endingIn = (write) => (scope, inner) =>
  rule(scope, inner, {
    terms: (kinds) => kinds.map((kind, i) => (i === kinds.length - 1 ? write(scope) : scope.fresh(kind))),
  });

/** Clauses that lead from a variable to another of UNIVERSE, and that other. */
function step(scope, inner, from) {
  const body = scope.child([from], inner);
  const to = body.own.findLast((name) => kindOf(name) === 'v');
  if (to) return [body.clauses, to];
  const next = body.fresh();
  return [[...body.clauses, vector(from, scope.attribute(), next)], next];
}

/** A closure. `bodies` takes its name, a step's clauses and that step's ends, and gives the recursive rules. */
function recursion(bodies) {
  return (scope, inner) => {
    const { program, random } = scope;
    const [name, from] = [`r${program.number()}`, `?v${program.number()}`];
    const [clauses, to] = step(scope, inner, from);
    const rules = [
      [list(name, '?x ?y'), vector('?x', scope.attribute(), '?y')],
      ...bodies(name, clauses, from, to, scope),
    ];
    program.rules.push(...rules.map(([head, ...body]) => vector(head, random.shuffled(body))));
    return list(
      name,
      random.chance(0.15) ? [scope.constant(), scope.fresh()] : argumentsFor(scope, ['v', 'v']),
    );
  };
}

function extremum(scope, inner) {
  const { program, random } = scope;
  const [name, from] = [`r${program.number()}`, `?v${program.number()}`];
  const [clauses, to] = step(scope, inner, from);
  const [operator, start, next] = random.pick([
    ['min', 0, 'inc'],
    ['min', '?x', 'identity'],
    ['max', '?x', 'identity'],
  ]);
  const body = [list(name, from, '?before'), ...clauses, call(next, ['?before'], '?d')];
  program.rules.push(
    vector(list(name, '?x', start), vector('?x', scope.attribute())),
    vector(list(name, to, list(operator, '?d')), random.shuffled(body)),
  );
  return list(name, argumentsFor(scope, ['v', 'n']));
}

/** The writers of clauses that hold others, directly or in a rule. */
export const NESTING = {
  and: (scope, inner) => {
    const body = scope.child(scope.bound(), inner);
    scope.own.push(...body.own);
    return list('and', body.text());
  },
  or: (scope, inner) => union(scope, inner, false),
  'or-join': (scope, inner) => union(scope, inner, true),
  not: (scope, inner) => list('not', scope.child(scope.bound(), inner).text()),
  'not-join': (scope, inner) => {
    const given = scope.some(1, 2);
    return list('not-join', vector(given), scope.child(given, inner).text());
  },
  aggregate: (scope, inner) => aggregate(scope, inner, scope.some(0, 1)),
  'correlated aggregate': (scope, inner) => aggregate(scope, inner, scope.some(1, 2)),
  'rule call': (scope, inner) => rule(scope, inner),
  'constant in a call': endingIn((scope) => scope.constant()),
  'blank in a call': endingIn(() => '_'),
  'repeated variable in a call': (scope, inner) =>
    rule(scope, inner, {
      columns: (body) => [body.input('va'), body.input('va')],
      terms: () => Array(2).fill(scope.fresh()),
    }),
  'rule of several bodies': (scope, inner) => rule(scope, inner, { second: true }),
  'constant in a head': (scope, inner) =>
    rule(scope, inner, { columns: (body) => [...body.results(1), body.constant()] }),
  'argument left to the caller': (scope, inner) => {
    const [name, body] = [`r${scope.program.number()}`, scope.child([], inner)];
    const made = body.results(1);
    const comparison = call(scope.random.pick(['!=', '<=', '>']), ['?left', made[0] ?? 2]);
    scope.program.rules.push(
      vector(list(name, '?left', made), body.text(), scope.random.pick([[], comparison])),
    );
    return list(
      name,
      scope.input('va'),
      made.map((each) => scope.fresh(kindOf(each))),
    );
  },
  'aggregate head': (scope, inner) =>
    rule(scope, inner, {
      columns: (body) => [
        ...(scope.random.chance(0.5) ? body.results(1) : []),
        ...scope.program.aggregates(body),
      ],
      second: scope.random.chance(0.2),
    }),
  'linear recursion': recursion((name, clauses, from, to, scope) => [
    scope.random.pick([
      [list(name, '?x', to), list(name, '?x', from), ...clauses],
      [list(name, from, '?y'), vector(from, scope.attribute()), ...clauses, list(name, to, '?y')],
      [
        list(name, '?x', to),
        list('or-join', vector('?x', to), vector(to, ':b ?x'), list('and', list(name, '?x', from), clauses)),
      ],
    ]),
  ]),
  'non-linear recursion': recursion((name, clauses, from, to) => [
    [list(name, '?x ?y'), list(name, '?x', from), ...clauses, list(name, to, '?y')],
  ]),
  'mutual recursion': recursion((name, clauses, from, to) => [
    [list(`${name}b`, '?x', to), list(name, '?x', from), ...clauses],
    [list(name, '?x ?y'), list(`${name}b`, '?y ?x')],
  ]),
  'recursive min or max': extremum,
};

export const WRITERS = {
  ...NESTING,
  pattern: (scope) => pattern(scope),
  'variable attribute': (scope) => pattern(scope, { a: () => scope.known('a') ?? scope.fresh('a') }),
  'pattern of three variables': (scope) =>
    vector(scope.known('v') ?? scope.fresh(), scope.fresh('a'), scope.fresh()),
  'argument attribute': (scope) => pattern(scope, { a: () => scope.known('a') ?? '_' }),
  'blank attribute': (scope) => pattern(scope, { a: () => '_' }),
  'constant entity': (scope) => pattern(scope, { e: () => scope.constant() }),
  'constant value': (scope) => pattern(scope, { v: () => scope.constant() }),
  'blank entity or value': (scope) => pattern(scope, { [scope.random.pick(['e', 'v'])]: () => '_' }),
  'short pattern': (scope) =>
    pattern(
      scope,
      scope.random.chance(0.3) ? { a: () => scope.fresh('a') } : {},
      scope.random.pick([1, 2, 2]),
    ),
  'repeated variable': (scope) => {
    const name = scope.known('v') ?? scope.fresh();
    return pattern(scope, { e: () => name, v: () => name });
  },
  'cardinality one': (scope) => pattern(scope, { a: () => scope.random.pick(SINGLE) }),

  equality: compares('equality'),
  inequality: compares('inequality'),
  comparison: compares('comparison'),
  predicate: (scope) => call(scope.random.pick(['<=', '!=', 'max']), scope.operands()),
  'test of a value': (scope) => test(scope, nameIn(scope, 'test of a value'), [scope.input('van')]),
  'polynomial arithmetic': sampled('polynomial arithmetic', 'n'),
  'other arithmetic': sampled('other arithmetic', 'w'),
  'text function': sampled('text function', 'w'),
  'time function': sampled('time function', 'w'),
  'list function': sampled('list function', 'w'),
  conditional,
  'nested call': (scope) =>
    scope.random.chance(0.5)
      ? call(scope.random.pick(['+', '*', 'max']), [expression(scope), scope.input()], scope.result('n'))
      : call(scope.random.pick(['<=', '!=']), [expression(scope), scope.input()]),
  ground: (scope) =>
    scope.random.chance(0.3)
      ? call('ground', [scope.attribute()], scope.fresh('a'))
      : call('ground', [scope.constant()], scope.result()),
  identity: (scope) => call(nameIn(scope, 'identity'), [scope.input('v')], scope.result()),
  tuple: (scope) => call('tuple', scope.operands('vanw'), scope.result('w')),
  'missing?': (scope) => lookup(scope, 'missing?'),
  'get-else': (scope) => lookup(scope, 'get-else'),
  'get-some': (scope) => lookup(scope, 'get-some'),
  'lookup of a variable attribute': (scope) =>
    lookup(scope, scope.random.pick(['missing?', 'get-else', 'get-some']), { attribute: scope.known('a') }),
  'lookup as a predicate': (scope) =>
    lookup(scope, scope.random.pick(['get-else', 'get-some']), { binding: () => [] }),
  'scalar binding': (scope) => call(scope.random.pick(['min', 'max']), scope.operands('v'), scope.fresh()),
  'tuple binding': (scope) => destructuring(scope, () => vector(scope.result(), scope.fresh())),
  'collection binding': (scope) => destructuring(scope, () => vector(scope.result(), '...')),
  'relation binding': (scope) => relation(scope, vector(vector(scope.result(), scope.fresh()))),
  'blank in a binding': (scope) =>
    scope.random.pick([
      () => relation(scope, vector(vector(scope.fresh(), '_'))),
      () => destructuring(scope, () => vector('_', scope.fresh())),
      () => destructuring(scope, () => '[_ ...]'),
      () => call('inc', [scope.input()], '_'),
    ])(),
  'binding that ignores items': (scope) =>
    scope.random.pick([
      () => relation(scope, vector(vector(scope.result()))),
      () => destructuring(scope, () => vector(scope.result())),
      () => lookup(scope, 'get-some', { binding: () => vector(scope.fresh('a')) }),
    ])(),
  'nested binding': (scope) =>
    relation(scope, vector(vector(scope.result(), scope.random.chance(0.7) ? '...' : scope.fresh()), '...')),
  'result that is already bound': (scope) => {
    const name = scope.known() ?? '_';
    return scope.random.pick([
      () => call(scope.random.pick(['abs', 'identity', 'inc']), [scope.input()], name),
      () => call('get-else', ['$', scope.input('v'), scope.attribute(), scope.constant()], name),
      () => destructuring(scope, () => vector(name, '...')),
      () => relation(scope, vector(vector(name, scope.fresh()))),
    ])();
  },
  'shadowed variable': (scope) => {
    const [hidden = '_', ...listed] = scope.some(2, 2);
    const clause = vector(listed[0] ?? scope.constant(), scope.attribute(), hidden);
    if (hidden !== '_' && scope.random.chance(0.3))
      return list('aggregate', vector(listed), `{${scope.fresh('n')} (count ${hidden})}`, clause);
    return list(scope.random.pick(['not-join', 'or-join']), vector(listed), clause);
  },
};
