// The constructs of the language, and how each is recognised in a program's text. Nothing here knows of a generator.
import { Keyword, nameOf, readAll } from '../naive/edn.js';
import { aggregatesIn, isAggregate, sectionsOf } from '../naive/evaluate.js';
import { FAMILIES } from '../naive/functions.js';
import { SINGLE } from './programs.js';

const words = (text) => text.split(' ');

/** Every function, in families that the planner and the lowering treat alike. */
export const FUNCTIONS = {
  ...Object.fromEntries(Object.entries(FAMILIES).map(([family, members]) => [family, Object.keys(members)])),
  conditional: words('if and or not'),
  'missing?': ['missing?'],
  'get-else': ['get-else'],
  'get-some': ['get-some'],
};

/** Every aggregate, in families. `min n` stands for `(min n ?x)`. */
export const AGGREGATES = {
  count: ['count'],
  sum: ['sum'],
  moment: words('avg variance stddev'),
  'aggregate of several inputs': words('covariance cofactor regression'),
  extremum: words('min max'),
  distinct: words('distinct count-distinct'),
  median: ['median'],
  'n least or greatest': ['min n', 'max n'],
};

/** The families of aggregates, by how they are kept up to date. */
export const PLANS = {
  ring: ['count', 'sum', 'moment', 'aggregate of several inputs'],
  'non-ring': ['extremum', 'distinct', 'median', 'n least or greatest'],
};

const isVector = (form) => Array.isArray(form) && !form.list && !form.isMap;
const isBlank = (form) => nameOf(form).startsWith('?_');
const isNamed = (form) => nameOf(form).startsWith('?') && !isBlank(form);
const isConstant = (form) => form !== undefined && typeof form !== 'symbol' && !Array.isArray(form);
const leaves = (form) => (Array.isArray(form) ? form.flatMap(leaves) : [form]);
const nestedIn = (form) => (Array.isArray(form) ? [form, ...form.flatMap(nestedIn)] : []);
const variablesIn = (form) => leaves(form).filter(isNamed);
const repeats = (terms) => new Set(terms.filter(isNamed)).size < terms.filter(isNamed).length;
const operatorOf = (form) => (form?.list ? nameOf(form[0]) : '');
const isPattern = (clause) => !clause.list && !clause[0].list;
const familyIn = (families, name) => Object.keys(families).find((family) => families[family].includes(name));
const familyOf = (form) => familyIn(AGGREGATES, operatorOf(form) + (typeof form[1] === 'number' ? ' n' : ''));

/** The names in a table of tests whose test holds. */
const holding = (tests, ...args) => Object.keys(tests).filter((name) => tests[name](...args));

function shapeOf(binding) {
  if (!Array.isArray(binding)) return binding && 'scalar';
  if (binding.length === 1 && Array.isArray(binding[0])) return 'relation';
  return nameOf(binding[1]) === '...' ? 'collection' : 'tuple';
}

const forEach = (names, entry) => Object.fromEntries(names.map(entry));
const SHAPES = ['scalar', 'tuple', 'collection', 'relation'];

// In the tests below, `scope` has the variables of `:in` as `inputs`, those that `:in` or a pattern around the clause
// binds as `bound`, and those with the rule's head variables as `visible`.

const OF_PATTERN = {
  pattern: ([e, a, v]) => isNamed(e) && isConstant(a) && isNamed(v),
  'variable attribute': ([, a], scope) => isNamed(a) && !scope.inputs.includes(a),
  'pattern of three variables': (terms, scope) =>
    new Set(terms.filter(isNamed)).size === 3 && !scope.inputs.includes(terms[1]),
  'argument attribute': ([, a], scope) => scope.inputs.includes(a),
  'blank attribute': ([, a]) => isBlank(a),
  'constant entity': ([e]) => isConstant(e),
  'constant value': ([, , v]) => isConstant(v),
  'blank entity or value': ([e, , v]) => isBlank(e) || isBlank(v),
  'short pattern': (terms) => terms.length < 3,
  'repeated variable': repeats,
  'cardinality one': ([, a]) => SINGLE.includes(nameOf(a)),
};

const OF_CALL = {
  ...forEach(Object.keys(FUNCTIONS), (family) => [
    family,
    ([call]) => FUNCTIONS[family].includes(operatorOf(call)),
  ]),
  ...forEach(SHAPES, (shape) => [`${shape} binding`, ([, binding]) => shapeOf(binding) === shape]),
  'nested call': ([call]) => call.some((arg) => arg.list),
  predicate: ([, binding]) => !binding,
  'blank in a binding': ([, binding]) => leaves(binding).some(isBlank),
  'binding that ignores items': ([, binding]) =>
    nestedIn(binding).some((part) => part.length === 1 && !Array.isArray(part[0])),
  'nested binding': ([, binding]) => shapeOf(binding) === 'collection' && Array.isArray(binding[0]),
  'lookup as a predicate': ([call, binding]) => operatorOf(call).startsWith('get-') && !binding,
  'result that is already bound': ([call, binding], scope) =>
    variablesIn(binding).some((name) => call.includes(name) || scope.bound.includes(name)),
  'lookup of a variable attribute': ([[, source, , attribute]]) =>
    nameOf(source) === '$' && isNamed(attribute),
};

const CONNECTIVES = words('and or or-join not not-join aggregate');
const isListed = (clause) => /-join$|^aggregate$/.test(operatorOf(clause));
const innerOf = (clause) => clause.slice(operatorOf(clause) === 'aggregate' ? 3 : isListed(clause) ? 2 : 1);

const OF_CONNECTIVE = {
  ...forEach(CONNECTIVES, (name) => [name, (clause) => operatorOf(clause) === name]),
  'correlated aggregate': (clause) => operatorOf(clause) === 'aggregate' && clause[1].length > 0,
  'shadowed variable': (clause, scope) =>
    isListed(clause) &&
    variablesIn(innerOf(clause)).some((name) => scope.visible.includes(name) && !clause[1].includes(name)),
};

/** The names of the rules that some clauses call, once for each call. */
const callsIn = (clauses) =>
  clauses
    .filter((clause) => clause.list)
    .flatMap((clause) =>
      CONNECTIVES.includes(operatorOf(clause)) ? callsIn(innerOf(clause)) : [operatorOf(clause)],
    );

/** Whether a clause may bind a variable. */
const mayBind = (clause, name) =>
  !operatorOf(clause).startsWith('not') && variablesIn(clause[0].list ? clause[1] : clause).includes(name);

/** `callee` has the rule's `bodies`, the rules in a `cycle` with it, and the most `recursiveCalls` in one body. */
const OF_RULE_CALL = {
  'rule call': () => true,
  'constant in a call': ([, ...terms]) => terms.some(isConstant),
  'blank in a call': (terms) => terms.some(isBlank),
  'repeated variable in a call': repeats,
  'rule of several bodies': (_, { bodies, cycle }) => bodies.length > 1 && cycle.length === 0,
  'constant in a head': (_, { bodies }) => bodies.some(([head]) => head.some(isConstant)),
  'argument left to the caller': (_, { bodies }) =>
    bodies.some(([head, ...body]) =>
      variablesIn(head).some((name) => !body.some((each) => mayBind(each, name))),
    ),
  'linear recursion': (_, { recursiveCalls }) => recursiveCalls === 1,
  'non-linear recursion': (_, { recursiveCalls }) => recursiveCalls > 1,
  'mutual recursion': (_, { cycle }) => cycle.length > 1,
  'aggregate head': (_, { bodies, cycle }) => cycle.length === 0 && bodies[0][0].some(isAggregate),
  'recursive min or max': (_, { bodies, cycle }) =>
    cycle.length > 0 && bodies.some(([head]) => head.some(isAggregate)),
};

const pulls = ({ find }) => find.filter((form) => operatorOf(form) === 'pull');
const pulled = (sections) => leaves(pulls(sections)).map(nameOf);
const followed = (sections) => nestedIn(pulls(sections)).filter((form) => form.isMap);

export const SECTIONS = words(':keys :with :having :rules :order-by :limit :offset');

const OF_QUERY = {
  ...forEach(SECTIONS, (name) => [name, (sections) => name.slice(1) in sections]),
  ...forEach(SHAPES, (shape) => [`${shape} argument`, ({ inputs }) => inputs.map(shapeOf).includes(shape)]),
  ':desc': (sections) => leaves(sections['order-by']).includes(Keyword.of(':desc')),
  'aggregate in :find': ({ find }) => find.some(isAggregate),
  'group in :find': ({ find }) => find.some(isAggregate) && !find.every(isAggregate),
  'expression in :find': ({ find }) =>
    find.some(
      (form) => operatorOf(form) !== 'pull' && typeof form !== 'symbol' && aggregatesIn(form).length === 0,
    ),
  'expression over aggregates in :find': ({ find }) =>
    find.some((form) => !isAggregate(form) && aggregatesIn(form).length > 0),
  'hidden sort key': (sections) =>
    variablesIn(sections['order-by']).some((name) => !variablesIn(sections.find).includes(name)),
  'pull with options': (sections) => pulled(sections).some((name) => /^:(as|default|limit)$/.test(name)),
  pull: (sections) => pulls(sections).length > 0,
  'pull of *': (sections) => pulled(sections).includes('*'),
  'pull of :db/id': (sections) => pulled(sections).includes(':db/id'),
  'reverse pull': (sections) => pulled(sections).some((name) => name.startsWith(':_')),
  'nested pull': (sections) => followed(sections).some(([, inner]) => isVector(inner)),
  'recursive pull': (sections) => followed(sections).some(([, inner]) => !isVector(inner)),
  'query as a map': (_, { text }) => text.startsWith('{'),
  "Datomic's shapes of :find": (_, { text }) => /^(\[:find |\{:find \[)\[| \.[ \]]/.test(text),
  factorised: (_, { factorised }) => Boolean(factorised),
};

/** The constructs that one clause can be. */
export const CLAUSES = [OF_PATTERN, OF_CALL, OF_CONNECTIVE, OF_RULE_CALL].flatMap(Object.keys);
export const CONSTRUCTS = [
  ...CLAUSES,
  ...Object.keys(AGGREGATES),
  'several aggregates',
  'expression in an aggregate',
  ...Object.keys(OF_QUERY),
];

/** The kinds of body that a clause can be alone in. */
export const BODIES = [
  ...words(':find :with rule not not-join or or-join'),
  ...Object.keys(PLANS).flatMap((plan) => [`${plan} :find`, `${plan} head`, `${plan} aggregate`]),
];

/** What a query and the rules that it reaches are made of. */
export class Survey {
  constructs = new Set();
  /** A [construct, kind of body] for each clause that is the only one of its body. */
  alone = [];
  clauses = 0;
  #rules;
  #visited = new Set();

  constructor(query, registered) {
    const sections = sectionsOf(readAll(query.text)[0]);
    const inputs = (sections.in ?? []).filter((form) => !['$', '%'].includes(nameOf(form)));
    this.#rules = (sections.rules ?? readAll(registered.join(' '))).flatMap((form) =>
      form[0].list ? [form] : form,
    );
    this.#note(holding(OF_QUERY, { ...sections, inputs }, query));
    const names = variablesIn(inputs);
    const kinds = this.#head(sections.find, ':find', ':find');
    this.#body(sections.where, sections.with ? [':with'] : kinds, {
      inputs: names,
      bound: names,
      visible: names,
    });
  }

  #note(constructs) {
    for (const construct of constructs) this.constructs.add(construct);
    return constructs;
  }

  /** Notes the aggregates among some columns, and gives the kind of the body below them. */
  #head(columns, place, plain) {
    const families = this.#note(columns.filter(isAggregate).map(familyOf));
    if (families.length > 1) this.#note(['several aggregates']);
    if (columns.filter(isAggregate).some((form) => form.some((arg) => arg.list)))
      this.#note(['expression in an aggregate']);
    if (families.length === 0) return [plain];
    return [`${families.every((family) => PLANS.ring.includes(family)) ? 'ring' : 'non-ring'} ${place}`];
  }

  #body(clauses, kinds, outer) {
    const own = variablesIn(clauses.filter(isPattern));
    const scope = { ...outer, bound: [...outer.bound, ...own], visible: [...outer.visible, ...own] };
    for (const clause of clauses) {
      const constructs = this.#note(this.#clause(clause, scope));
      if (clauses.length === 1)
        this.alone.push(...kinds.flatMap((kind) => constructs.map((each) => [each, kind])));
    }
  }

  #clause(clause, scope) {
    this.clauses++;
    const operator = operatorOf(clause);
    if (!clause.list) return holding(isPattern(clause) ? OF_PATTERN : OF_CALL, clause, scope);
    if (!CONNECTIVES.includes(operator)) return holding(OF_RULE_CALL, clause, this.#callee(operator));
    const shared = (names) => names.filter((name) => !isListed(clause) || clause[1].includes(name));
    const inner = {
      inputs: shared(scope.inputs),
      bound: shared(scope.bound),
      visible: shared(scope.visible),
    };
    const kinds =
      operator === 'aggregate' ? this.#head(clause[2], operator) : operator === 'and' ? [] : [operator];
    const bodies = operator.startsWith('or') ? innerOf(clause).map((branch) => [branch]) : [innerOf(clause)];
    for (const body of bodies) this.#body(body, kinds, inner);
    return holding(OF_CONNECTIVE, clause, scope);
  }

  #bodiesOf(name) {
    return this.#rules.filter(([head]) => operatorOf(head) === name);
  }

  #reachedFrom(name, found = new Set()) {
    for (const callee of this.#bodiesOf(name).flatMap(([, ...body]) => callsIn(body)))
      if (!found.has(callee)) this.#reachedFrom(callee, found.add(callee));
    return found;
  }

  #callee(name) {
    const bodies = this.#bodiesOf(name);
    const cycle = [...this.#reachedFrom(name)].filter((other) => this.#reachedFrom(other).has(name));
    if (!this.#visited.has(name)) {
      this.#visited.add(name);
      for (const [head, ...body] of bodies) {
        const kinds = this.#head(head, 'head', 'rule');
        // The planner treats the body of a rule that has no other by itself, so only that counts as alone.
        this.#body(body, bodies.length === 1 ? kinds : [], {
          inputs: [],
          bound: [],
          visible: variablesIn(head),
        });
      }
    }
    const counts = bodies.map(
      ([, ...body]) => callsIn(body).filter((callee) => cycle.includes(callee)).length,
    );
    return { bodies, cycle, recursiveCalls: Math.max(...counts) };
  }
}
