// Each system starts on a workload, and gives:
//
//   prepare(step)   the step in its own form. This is not timed
//   apply(input)    takes that in. An incremental system has its change in hand when this is done
//   ask()           for a system that is not incremental, evaluates the query anew
//   settle()        takes the last change into its digest. This is not timed
//   digest()        the result now, or as it was last asked for. This is not timed
//   alone()         for factflow, stops the live query and gives a way to evaluate it from scratch
import { D2, MultiSet, output } from '@tanstack/db-ivm';
import { Digest } from './digest.js';
import { factsOf, operationsOf } from './workloads/history.js';

/** A workload's systems by name, factflow first. Where a peer has several plans, each is one. */
export function systemsFor(workload) {
  const { query, worst, ivm = [], byHand } = workload;
  return [
    ['factflow', () => factflow(workload, query)],
    worst && ['factflow, worst order', () => factflow(workload, worst)],
    byHand && ['by hand', () => handwritten(workload)],
    ...ivm.map((plan) => ['db-ivm', () => dbIvm(workload, plan)]),
    workload.datascript && ['DataScript', () => datascript(workload)],
  ].filter(Boolean);
}

async function factflow({ tables, rules }, query) {
  const db = await (await import('factflow')).open();
  const single = Object.values(tables).flatMap(({ single, attributes }) => (single ? attributes : []));
  await db.defineAttributes(single.map((name) => ({ name, cardinality: 'one' })));
  if (rules) await db.registerRules(rules);
  const subscription = db.subscribe(query, { progress: true });
  const digest = new Digest();
  let update = (await subscription.next()).value;
  const settle = () => {
    for (const row of update.removed.splice(0)) digest.add(row, -1);
    for (const row of update.added.splice(0)) digest.add(row, 1);
    return digest;
  };
  return {
    prepare: (step) => operationsOf(step, tables),
    async apply(ops) {
      await db.transact(ops);
      update = (await subscription.next()).value;
    },
    settle,
    digest: settle,
    async alone() {
      await subscription.close();
      return async () => (await db.query(query)).rows;
    },
  };
}

function dbIvm({ tables }, plan) {
  const graph = new D2();
  const inputs = Object.fromEntries(Object.keys(tables).map((name) => [name, graph.newInput()]));
  const [changes, digest] = [[], new Digest()];
  plan(inputs).pipe(output((change) => changes.push(change)));
  graph.finalize();
  const settle = () => {
    for (const change of changes.splice(0))
      for (const [row, sign] of change.getInner()) digest.add(row, sign);
    return digest;
  };
  return {
    prepare: (step) =>
      Object.entries(step).map(([name, { removed, added }]) => [
        inputs[name],
        new MultiSet([...removed.map((row) => [row, -1]), ...added.map((row) => [row, 1])]),
      ]),
    apply(sets) {
      for (const [input, set] of sets) input.sendData(set);
      graph.run();
    },
    settle,
    digest: settle,
  };
}

/** Its entities must be integers, so strings are numbered outside the timing, and named again in results. */
async function datascript({ tables, rules, query }) {
  const { default: ds } = await import('datascript');
  const [numbers, strings] = [new Map(), []];
  const encode = (value) => {
    if (typeof value !== 'string') return value;
    if (!numbers.has(value)) numbers.set(value, strings.push(value));
    return numbers.get(value);
  };
  const translate = (text) =>
    text
      .replace(/"(.*?)"/g, (_, string) => encode(string))
      .replace(/ (:(?!(?:where|with|in) )[a-z]+)/g, ' "$1"');
  const text = translate(rules ? query.replace(':where', ':in $ % :where') : query);
  const inputs = rules ? [translate(`[${rules}]`)] : [];
  const schema = Object.values(tables).flatMap(({ attributes, single }) =>
    attributes.map((name) => [
      name,
      { ':db/index': true, ':db/cardinality': `:db.cardinality/${single ? 'one' : 'many'}` },
    ]),
  );
  let db = ds.empty_db(Object.fromEntries(schema));
  let rows;
  const ask = () => (rows = ds.q(text, db, ...inputs));
  return {
    prepare: (step) =>
      factsOf(step, tables).map(([sign, e, a, v]) => [
        sign < 0 ? ':db/retract' : ':db/add',
        encode(e),
        a,
        encode(v),
      ]),
    apply: (ops) => void (db = ds.db_with(db, ops)),
    ask,
    digest: () => Digest.of(rows.map((row) => row.map((value) => strings[value - 1] ?? value))),
  };
}

function handwritten({ byHand, tables }) {
  const { apply, digest, list } = byHand(tables);
  if (!list) return { prepare: (step) => step, apply, digest };
  return {
    prepare: (step) => step,
    apply,
    ask() {
      let rows = 0;
      list(() => rows++);
      return rows;
    },
    digest() {
      const summary = new Digest();
      list((a, b) => summary.add([a, b], 1));
      return summary;
    },
  };
}
