// Checks each step of a proof against the facts and the text of the rules, with the oracle.
//
// A step's body is evaluated with each pattern and each call of a rule replaced by the step's own premises. So it holds
// only if those are enough. Negations and nested aggregates see all the facts.
import assert from 'node:assert/strict';
import { Keyword as Named, open } from 'factflow';
import { Keyword, nameOf, readAll } from '../naive/edn.js';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { SINGLE, UNIVERSE } from './programs.js';

function print(form) {
  if (typeof form === 'symbol' || form instanceof Keyword) return nameOf(form);
  if (!Array.isArray(form)) return form instanceof Named ? `${form}` : JSON.stringify(form);
  const [opener, closer] = form.list ? '()' : form.isMap ? '{}' : '[]';
  return opener + form.map(print).join(' ') + closer;
}

const printAll = (forms) => forms.map(print).join(' ');
const normal = (text) => printAll(readAll(text)).replace(/\?_\d+/g, '_');
const isAggregate = (column) => column.list && nameOf(column[0]) !== 'pull';
const termOf = (column) =>
  column.list ? column.findLast((part, i) => i > 0 && !Array.isArray(part)) : column;
const variablesIn = (form) =>
  Array.isArray(form) ? form.flatMap(variablesIn) : nameOf(form).startsWith('?') ? [form] : [];

function sectionsOf(query) {
  const sections = {};
  let name;
  for (const item of query) {
    if (item instanceof Keyword) sections[(name = nameOf(item))] = [];
    else sections[name].push(...(query.isMap && Array.isArray(item) ? item : [item]));
  }
  return sections;
}

/** The head and the body of a rule, of an aggregate clause or of the query. */
function partsOf(form) {
  if (form.list) {
    const keys = [...new Set(form[1])];
    return { head: [...keys, ...form[2].filter((_, i) => i % 2 === 1)], body: form.slice(3) };
  }
  if (form[0].list)
    return {
      head: form[0].slice(1).flatMap((arg) => (Array.isArray(arg) && !arg.list ? arg : [arg])),
      body: form.slice(1),
    };
  const sections = sectionsOf(form);
  const [first, second] = sections[':find'];
  const listed =
    Array.isArray(first) && !first.list ? first : nameOf(second) === '.' ? [first] : sections[':find'];
  return {
    head: listed.filter((column) => nameOf(column) !== '...'),
    body: sections[':where'] ?? [],
    sections,
  };
}

function fromPremises(clause, premises) {
  const operator = clause.list ? nameOf(clause[0]) : undefined;
  const within = (clauses) => clauses.map((each) => fromPremises(each, premises)).join(' ');
  const among = (rows, terms) => `[(ground [${rows.join(' ')}]) [[${printAll(terms)}]]]`;
  if (operator === 'or' || operator === 'and') return `(${operator} ${within(clause.slice(1))})`;
  if (operator === 'or-join') return `(or-join ${print(clause[1])} ${within(clause.slice(2))})`;
  if (['not', 'not-join', 'aggregate'].includes(operator) || clause[0].list) return print(clause);
  if (operator) {
    const rows = premises.filter(({ kind, name }) => kind !== 'call' && name === operator);
    return among(
      rows.map(({ values }) => print(values)),
      clause.slice(1),
    );
  }
  const facts = premises.filter(({ kind }) => kind === 'fact');
  return among(
    facts.map(({ values: [e, a, v] }) => `[${print(e)} ${a} ${print(v)}]`),
    clause.filter((term) => nameOf(term) !== '$'),
  );
}

export class Checker {
  kinds = new Set();
  #checked = new Set();
  #open = new Set();

  constructor(facts, rules, { text, args }) {
    Object.assign(this, { facts, rules, args, sections: sectionsOf(readAll(text)[0]) });
    this.source = [...readAll(`${rules} ${text}`)]
      .map((form) => normal(print(form).replace(/\?_\d+/g, '_')))
      .join(' ');
  }

  check(step) {
    assert.ok(!this.#open.has(step), 'a step rests on itself');
    if (this.#checked.has(step)) return;
    this.#open.add(step);
    for (const premise of step.premises) this.check(premise);
    this.#open.delete(step);
    this.#checked.add(step);
    this.kinds.add(step.kind);
    this[step.kind](step);
  }

  fact({ values: [entity, attribute, value] }) {
    assert.ok(this.facts.values(entity, attribute).includes(value), 'a fact is not in the database');
  }

  absence({ clause, bindings }) {
    this.#requireWritten(clause.replace(/^\(not (.*)\)$/s, '$1'));
    if (/^\(not/.test(clause)) assert.ok(this.#count(bindings, clause) > 0, `${clause} has a match`);
  }

  call({ clause, bindings }) {
    this.#requireWritten(clause);
    assert.ok(this.#count(bindings, clause) > 0, `${clause} does not hold`);
  }

  rule(step) {
    const { head } = this.binding(step);
    const values = head
      .map(termOf)
      .map((term) => (nameOf(term).startsWith('?') ? step.bindings[nameOf(term)] : term));
    assert.equal(print(step.values), print(values), "a row is not its rule's head");
    if (head.some(isAggregate)) this.#requireRow(step);
  }

  binding({ clause, bindings, premises }) {
    this.#requireWritten(clause);
    const parts = partsOf(readAll(clause)[0]);
    const body = parts.body.map((each) => fromPremises(each, premises)).join(' ');
    assert.ok(this.#count(bindings, body, parts.sections) > 0, `the premises are not enough for ${clause}`);
    for (const negation of parts.body.filter((each) => each.list && /^not(-join)?$/.test(nameOf(each[0]))))
      assert.ok(
        premises.some(({ kind }) => kind === 'absence'),
        `nothing stands for ${print(negation)}`,
      );
    return parts;
  }

  aggregate(step) {
    let count = 0;
    for (const { head, body, sections } of readAll(step.clause).map(partsOf)) {
      const keys = head.flatMap((column, i) =>
        isAggregate(column)
          ? []
          : `[(ground ${print(step.values[i])}) ?key${i}] [(= ?key${i} ${print(termOf(column))})] ${typeof termOf(column) === 'symbol' ? `[(identity ?key${i}) ${print(termOf(column))}]` : ''}`,
      );
      const kept = sections?.[':with'] && `:with ${printAll([...variablesIn(head), ...sections[':with']])}`;
      count += this.#count({}, `${keys.join(' ')} ${printAll(body)}`, sections, kept);
      for (const { values } of step.premises)
        head.forEach(
          (column, i) =>
            isAggregate(column) ||
            assert.deepEqual(values[i], step.values[i], 'a binding is of another group'),
        );
    }
    assert.equal(
      step.premises.length + step.omitted,
      count,
      'an aggregate does not account for its bindings',
    );
    this.#requireRow(step);
  }

  #requireWritten(clause) {
    assert.ok(clause !== '' && this.source.includes(normal(clause)), `nobody wrote ${clause}`);
  }

  /** That a rule's aggregates have the right values. The query's own come from its result. */
  #requireRow({ name, values }) {
    if (!name) return;
    const bindings = Object.fromEntries(values.map((value, i) => [`?column${i}`, value]));
    assert.ok(
      this.#count(bindings, `(${name} ${Object.keys(bindings).join(' ')})`) > 0,
      `${name} has no row ${print(values)}`,
    );
  }

  /** The oracle's number of bindings of some clauses. With `sections` they are the query's own, and have its inputs. */
  #count(bindings, clauses, sections, kept = '') {
    const given = Object.entries(bindings).map(([name, value]) => `[(ground ${print(value)}) ${name}]`);
    const inputs = sections?.[':in'] ? `:in ${printAll(sections[':in'])}` : '';
    const own = this.sections[':rules'] ? `:rules ${printAll(this.sections[':rules'])}` : '';
    const query = `[:find (count ?yes) ${kept} ${inputs} ${own} :where [(ground 1) ?yes] ${given.join(' ')} ${clauses}]`;
    return (
      evaluate(this.facts, query, {
        rules: this.rules,
        args: inputs ? this.args : [],
        universe: UNIVERSE,
      })[0]?.[0] ?? 0
    );
  }
}

/** Proves some rows of each query halfway through a scenario and at its end. Returns the kinds of step that came up. */
export async function checkProofs({ rules, queries, transactions }) {
  const [db, facts, text, kinds] = [await open(), new Facts(SINGLE), rules.join('\n'), new Set()];
  await db.defineAttributes(SINGLE.map((name) => ({ name, cardinality: 'one' })));
  await db.registerRules(text);
  for (const [i, ops] of transactions.entries()) {
    if (facts.transact(ops)) await db.transact(ops);
    if (i !== transactions.length >> 1 && i !== transactions.length - 1) continue;
    for (const query of queries.filter((each) => !each.text.includes('(pull'))) {
      const { rows } = await db.query(query.text, { args: query.args });
      for (const row of new Set([...rows.slice(0, 1), ...rows.slice(-1)])) {
        const proof = await db.why(query.text, row, { args: query.args, bindings: 3 });
        const checker = new Checker(facts, text, query);
        assert.deepEqual(proof.values, row);
        checker.check(proof);
        for (const kind of checker.kinds) kinds.add(kind);
      }
      if (rows.length > 0)
        await assert.rejects(db.why(query.text, rows[0].with(0, 'no such value'), { args: query.args }), {
          code: 'NOT_FOUND',
        });
    }
  }
  await db.transact(facts.all.map(([entity]) => ['retractEntity', entity]));
  assert.equal((await db.stats()).arrangedRows, 0, 'a proof leaves nothing behind');
  await db.close();
  return kinds;
}
