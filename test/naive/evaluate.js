// The oracle: the language's meaning, written as directly as it can be. It shares no code with the engine, and
// knows nothing of indexes, deltas or demand. Every rule is evaluated in full, again and again, until nothing
// changes, and a head variable that is left to the caller ranges over a given universe.
import { Keyword, nameOf, readAll } from './edn.js';
import { FUNCTIONS } from './functions.js';
import { AGGREGATES, compare, distinct, JOINT_AGGREGATES } from './values.js';

/** Thrown by a clause that needs a variable which is not bound yet. Another clause is then tried first. */
const NOT_YET = Symbol('not yet');

const isVariable = (form) => nameOf(form).startsWith('?');
function variablesIn(form, names = []) {
  if (Array.isArray(form)) for (const item of form) variablesIn(item, names);
  else if (isVariable(form)) names.push(nameOf(form));
  return names;
}
const operatorOf = (clause) => (clause.list ? nameOf(clause[0]) : '');
const only = (env, names) =>
  Object.fromEntries(names.filter((name) => name in env).map((name) => [name, env[name]]));

/** The variables that a clause could share with its surroundings. */
function reachable(clause) {
  const operator = operatorOf(clause);
  if (operator.endsWith('-join')) return variablesIn(clause[1]);
  if (operator === 'aggregate') return variablesIn([clause[1], clause[2].filter((_, i) => i % 2 === 0)]);
  return ['and', 'or', 'not'].includes(operator) ? clause.slice(1).flatMap(reachable) : variablesIn(clause);
}

/** The variables that a clause puts in scope. */
function introduced(clause) {
  const operator = operatorOf(clause);
  const inner = () => clause.slice(1).map(introduced);
  if (operator === 'not') return [];
  if (operator === 'and') return inner().flat();
  return operator === 'or'
    ? inner().reduce((a, b) => a.filter((name) => b.includes(name)))
    : reachable(clause);
}

function valueOf(form, env) {
  if (!isVariable(form)) return Array.isArray(form) ? [...form.map((item) => valueOf(item, env))] : form;
  if (nameOf(form) in env) return env[nameOf(form)];
  throw NOT_YET;
}

/** The ways in which a term or binding form matches a value. */
function match(form, value, env) {
  if (Array.isArray(form)) {
    if (!Array.isArray(value)) return [];
    const repeats = nameOf(form[1]) === '...' || (form.length === 1 && Array.isArray(form[0]));
    if (repeats) return distinct(value).flatMap((item) => match(form[0], item, env));
    if (value.length < form.length) return [];
    let envs = [env];
    for (let i = 0; i < form.length; i++)
      envs =
        envs.length === 1
          ? match(form[i], value[i], envs[0])
          : envs.flatMap((each) => match(form[i], value[i], each));
    return envs;
  }
  if (!isVariable(form) || nameOf(form) in env) return compare(valueOf(form, env), value) === 0 ? [env] : [];
  const extended = Object.assign({}, env);
  extended[nameOf(form)] = value;
  return [extended];
}

/** Whether a value is equal to another only if `===` says so. */
const isAtom = (x) => typeof x !== 'object' || x instanceof Keyword;

/** The ways in which some terms match any of some rows. */
function matchAny(terms, rows, env) {
  const known = [...terms].map((term) => (isVariable(term) ? env[nameOf(term)] : term));
  const agrees = (row) => known.every((x, i) => x === undefined || x === row[i] || !isAtom(x));
  return rows.filter(agrees).flatMap((row) => match(terms, row, env));
}

const jointOf = (form) => JOINT_AGGREGATES[nameOf(form[0])];

/** Whether a form in a head or in `:find` is an aggregate. `(min ?a ?b)` is a function there. */
export function isAggregate(form) {
  if (!form?.list || !(jointOf(form) ?? AGGREGATES[nameOf(form[0])])) return false;
  return (
    !/^(min|max)$/.test(operatorOf(form)) ||
    form.length === 2 ||
    (typeof form[1] === 'number' && aggregatesIn(form[2]).length === 0)
  );
}

export const aggregatesIn = (form) =>
  isAggregate(form) ? [form] : form.list ? form.flatMap(aggregatesIn) : [];
const passes = (value) => value !== undefined && value !== false;
const isDefined = (value) => value !== undefined && (!Array.isArray(value) || value.every(isDefined));
const print = (form) =>
  Array.isArray(form) ? `(${form.map(print).join(' ')})` : nameOf(form) || JSON.stringify(form);
const applyAggregate = (form, values) =>
  (jointOf(form) ?? AGGREGATES[nameOf(form[0])])(values, form.length === 3 ? form[1] : undefined);

function inputOf(form) {
  if (operatorOf(form) === 'pull') return form[1];
  return !isAggregate(form) ? form : jointOf(form) ? form.slice(1) : form.at(-1);
}

/** From one tuple for each binding to a set of rows. */
function aggregate(head, tuples) {
  if (!head.some(isAggregate)) return distinct(tuples);
  const groups = new Map();
  for (const tuple of tuples) {
    const key = JSON.stringify(tuple.filter((_, i) => !isAggregate(head[i])));
    groups.set(key, [...(groups.get(key) ?? []), tuple]);
  }
  const rowOf = (group) =>
    [...head].map((form, i) =>
      isAggregate(form)
        ? applyAggregate(
            form,
            group.map((tuple) => tuple[i]),
          )
        : group[0][i],
    );
  return [...groups.values()].map(rowOf).filter((row) => !row.includes(undefined));
}

class Evaluation {
  #tables = new Map();

  constructor(facts, rules, universe) {
    Object.assign(this, { facts, rules, universe });
  }

  /** Every distinct binding of a body. `outer` are the variables that it shares with its surroundings. */
  solve(clauses, env, outer) {
    const flatten = (clause) => (operatorOf(clause) === 'and' ? clause.slice(1).flatMap(flatten) : [clause]);
    const scope = [...outer, ...clauses.flatMap(introduced)];
    const search = (rest, current) => {
      if (rest.length === 0) return [current];
      for (const [i, clause] of rest.entries()) {
        let envs;
        try {
          envs = this.#step(clause, current, scope);
        } catch (error) {
          if (error !== NOT_YET) throw error;
          continue;
        }
        return distinct(envs).flatMap((next) => search(rest.toSpliced(i, 1), next));
      }
      throw NOT_YET;
    };
    return search(clauses.flatMap(flatten), env);
  }

  #step(clause, env, scope) {
    if (!clause.list) return clause[0].list ? this.#call(clause, env) : matchAny(clause, this.facts.all, env);
    const operator = operatorOf(clause);
    const listed = operator.endsWith('-join') || operator === 'aggregate';
    const shared = listed ? variablesIn(clause[1]) : reachable(clause).filter((name) => scope.includes(name));
    const sharedValues = (from) => shared.map((name) => valueOf(Symbol.for(name), from));
    const body = clause.slice(listed ? 2 : 1);
    switch (operator) {
      case 'not':
      case 'not-join':
        sharedValues(env);
        return this.solve(body, only(env, shared), shared).length === 0 ? [env] : [];
      case 'or':
      case 'or-join': {
        const solutions = body.flatMap((branch) => this.solve([branch], only(env, shared), shared));
        return solutions.flatMap((solution) => match(shared.map(Symbol.for), sharedValues(solution), env));
      }
      case 'aggregate': {
        const [targets, forms] = [0, 1].map((parity) => body[0].filter((_, i) => i % 2 === parity));
        const zeros = forms.every(([name]) => ['sum', 'count', 'count-distinct'].includes(nameOf(name)));
        // A group of no solutions has zeros, so only the outside can say which groups there are.
        const given = zeros && [sharedValues(env)];
        const solutions = this.solve(body.slice(1), only(env, shared), [
          ...shared,
          ...variablesIn(forms),
        ]).filter((each) => isDefined(this.compute(forms.map(inputOf), each)));
        return (given || distinct(solutions.map(sharedValues))).flatMap((key) => {
          const group = solutions.filter((each) => compare(sharedValues(each), key) === 0);
          const results = forms.map((form) =>
            applyAggregate(
              form,
              group.map((each) => this.compute(inputOf(form), each)),
            ),
          );
          if (results.includes(undefined)) return [];
          return match([...shared.map(Symbol.for), ...targets], [...key, ...results], env);
        });
      }
      default:
        return matchAny(clause.slice(1), this.#table(operator), env);
    }
  }

  /** The value of an expression, or undefined. `given` has the values of its aggregates, by their text. */
  compute(form, env, given) {
    if (given && isAggregate(form)) return given[print(form)];
    if (form.list) return this.#results(form, env, given)[0];
    return Array.isArray(form) ? [...form].map((item) => this.compute(item, env, given)) : valueOf(form, env);
  }

  /** Only a lookup can have several results. The generators nest none that does. */
  #results([operator, ...forms], env, given) {
    const args = forms.filter((form) => nameOf(form) !== '$').map((form) => this.compute(form, env, given));
    const conditionals = {
      if: () => (passes(args[0]) ? args[1] : args[2]),
      and: () => args.slice(0, -1).every(passes) && args.at(-1),
      or: () => args.find(passes) ?? args.at(-1),
      not: () => !passes(args[0]),
    };
    if (nameOf(operator) in conditionals) return [conditionals[nameOf(operator)]()];
    if (args.includes(undefined)) return [];
    const stored = (attribute) => this.facts.values(args[0], nameOf(attribute));
    const lookups = {
      'missing?': () => [stored(args[1]).length === 0],
      'get-else': () => (stored(args[1]).length > 0 ? stored(args[1]) : [args[2]]),
      'get-some': () => {
        const attribute = args.slice(1).find((each) => stored(each).length > 0);
        return attribute ? stored(attribute).map((value) => [attribute, value]) : [];
      },
    };
    return lookups[nameOf(operator)]?.() ?? [FUNCTIONS[nameOf(operator)](...args)];
  }

  #call([form, binding], env) {
    const results = this.#results(form, env).filter(isDefined);
    return binding
      ? results.flatMap((result) => match(binding, result, env))
      : results.some((x) => x !== false)
        ? [env]
        : [];
  }

  #table(name) {
    if (this.#tables.has(name)) return this.#tables.get(name);
    const cycle = [
      ...new Set([name, ...[...this.#needs(name)].filter((other) => this.#needs(other).has(name))]),
    ];
    for (const member of cycle) this.#tables.set(member, []);
    for (let changed = true; changed;) {
      const next = cycle.map((member) => this.#derive(member).sort(compare));
      changed = cycle.some((member, i) => compare(next[i], this.#tables.get(member)) !== 0);
      cycle.forEach((member, i) => this.#tables.set(member, next[i]));
    }
    return this.#tables.get(name);
  }

  #bodies(name) {
    return this.rules.filter(([head]) => nameOf(head[0]) === name);
  }

  /** The rules that a rule calls, directly or not. */
  #needs(name, found = new Set()) {
    const visit = (form) => {
      if (!Array.isArray(form)) return;
      const callee = operatorOf(form);
      if (!found.has(callee) && this.#bodies(callee).length > 0) this.#needs(callee, found.add(callee));
      form.forEach(visit);
    };
    for (const [, ...body] of this.#bodies(name)) visit(body);
    return found;
  }

  #derive(name) {
    const heads = this.#bodies(name).map(([head]) => head.slice(1));
    const tuples = this.#bodies(name).flatMap(([, ...body], i) =>
      this.#tuples(heads[i].map(inputOf), body, {}),
    );
    return aggregate(heads.find((head) => head.some(isAggregate)) ?? heads[0], tuples);
  }

  #tuples(terms, body, env) {
    try {
      return this.solve(body, env, variablesIn(terms))
        .map((solution) => this.compute(terms, solution))
        .filter(isDefined);
    } catch (error) {
      const open = variablesIn(terms).find((name) => !(name in env));
      if (error !== NOT_YET || !open) throw error;
      return this.universe.flatMap((value) => this.#tuples(terms, body, { ...env, [open]: value }));
    }
  }
}

/** A query's forms by section. `[?x ...]`, `[?x ?y]` and `?x .` in `:find` give just their elements. */
export function sectionsOf(query) {
  const pairs = [];
  for (const item of query) {
    if (item instanceof Keyword) pairs.push([item.name, []]);
    else pairs.at(-1)[1].push(...(query.isMap && Array.isArray(item) ? item : [item]));
  }
  const sections = Object.fromEntries(pairs);
  const elements = sections.find.flatMap((form) => (Array.isArray(form) && !form.list ? form : [form]));
  return { ...sections, find: elements.filter((form) => !['.', '...'].includes(nameOf(form))) };
}

/** An argument as the oracle holds it. Any object with a `name` stands for a keyword. */
const argumentOf = (arg) =>
  Array.isArray(arg) ? arg.map(argumentOf) : arg.name ? Keyword.of(`:${arg.name}`) : arg;

/** The rows of a query, in its order if it has one. A query with `:rules` must bring all that it calls. */
export function evaluate(facts, text, { rules = '', args = [], universe = [] } = {}) {
  const sections = sectionsOf(readAll(text)[0]);
  const { find, where = [], with: kept, offset: [offset] = [0], limit: [limit] = [Infinity] } = sections;
  const unwrap = (form) => (form[0].list ? [form] : form);
  const allRules = (sections.rules ?? readAll(rules)).flatMap(unwrap);
  const inputs = (sections.in ?? []).filter((form) => !['$', '%'].includes(nameOf(form)));
  const evaluation = new Evaluation(facts, allRules, universe);
  const starts = inputs.reduce(
    (envs, form, i) => envs.flatMap((env) => match(form, argumentOf(args[i]), env)),
    [{}],
  );
  const order = (sections['order-by'] ?? []).map((form) =>
    Array.isArray(form) && !form.list ? form : [form],
  );
  const elements = [...find, ...order.map(([key]) => key)];
  const bindings = distinct(starts).flatMap((env) =>
    evaluation.solve(where, env, variablesIn([elements, inputs, kept, sections.having])),
  );
  const pull = (row) =>
    row.map((x, i) => (operatorOf(elements[i]) === 'pull' ? facts.pull(x, elements[i][2]) : x));
  const rows = rowsOf(sections, elements, bindings, evaluation).filter(isDefined).map(pull);
  const byKey = (a, b, i) =>
    compare(a[find.length + i], b[find.length + i]) * (nameOf(order[i][1]) === ':desc' ? -1 : 1);
  rows.sort((a, b) => order.reduce((found, _, i) => found || byKey(a, b, i), 0) || compare(a, b));
  return distinct(rows.map((row) => row.slice(0, find.length))).slice(offset, offset + limit);
}

/** The values of `elements` for each binding. An aggregate's value is that of the binding's group. */
function rowsOf({ find, with: kept, having = [] }, elements, bindings, evaluation) {
  const withoutPull = (form) => (operatorOf(form) === 'pull' ? form[1] : form);
  const [terms, conditions] = [elements.map(withoutPull), having.map(([condition]) => condition)];
  const aggregates = [...terms, ...conditions].flatMap(aggregatesIn);
  const keys = find.map(withoutPull).filter((form) => aggregatesIn(form).length === 0);
  const groups = new Map();
  for (const env of bindings) {
    const key = evaluation.compute(keys, env);
    if (isDefined(key))
      (groups.get(JSON.stringify(key)) ?? groups.set(JSON.stringify(key), []).get(JSON.stringify(key))).push(
        env,
      );
  }
  // The aggregates that are returned are computed together, and so are those that only filter or sort.
  const isReturned = (form) => find.flatMap(aggregatesIn).map(print).includes(print(form));
  const sets = [true, false].map((wanted) => aggregates.filter((form) => isReturned(form) === wanted));
  return [...groups.values()].flatMap((group) => {
    const given = {};
    for (const forms of sets) {
      const inputs = forms.map(inputOf);
      const counted = kept
        ? distinct(group.map((env) => only(env, variablesIn([find, inputs, kept]))))
        : group;
      const tuples = counted.map((env) => evaluation.compute(inputs, env)).filter(isDefined);
      if (tuples.length === 0) return [];
      forms.forEach(
        (form, i) =>
          (given[print(form)] = applyAggregate(
            form,
            tuples.map((tuple) => tuple[i]),
          )),
      );
    }
    if (Object.values(given).includes(undefined)) return [];
    if (!conditions.every((condition) => passes(evaluation.compute(condition, group[0], given)))) return [];
    return group.map((env) => evaluation.compute(terms, env, given));
  });
}
