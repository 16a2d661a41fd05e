import assert from 'node:assert/strict';
import { nameOf } from '../naive/edn.js';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { Copy, show, sorted } from '../support/copy.js';
import { checkpoint, FakeDisk } from '../support/disk.js';
import { random, times } from '../support/random.js';

const END = 60;
const TTL = { ':link': 7, ':level': 11 };
const SINGLE = [':level', ':owner'];
const RULES = '[(reach ?a ?b) [?a :link ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :link ?c]]';
const QUERIES = [
  `[:find ?e ?kind ?v :where (or (and [?e :link ?v] [(ground 0) ?kind]) (and [?e :level ?v] [(ground 1) ?kind])
                                 (and [?e :owner ?v] [(ground 2) ?kind]))]`,
  '[:find ?a (count ?b) :where (reach ?a ?b)]',
  '[:find ?o (max ?l) :where [?e :owner ?o] [?e :level ?l] (not [?e :link _])]',
];

/** For each writer, its writes in the order in which it numbers those of one time. */
export function streamsOf(seed) {
  const { below, between, pick, weighted } = random(seed);
  const op = () =>
    weighted(
      [
        [5, () => ['add', below(4), ':link', below(4)]],
        [3, () => ['add', below(4), ':level', below(3)]],
        [2, () => ['add', below(4), ':owner', pick(['ann', 'bob'])]],
        [2, () => ['retract', below(4), ':link', below(4)]],
        [1, () => ['cas', below(4), ':level', pick([null, 0, 1]), below(3)]],
        [0.3, () => ['retractEntity', below(4)]],
      ].map(([weight, make]) => [10 * weight, make]),
    );
  return times(between(1, 4), (w) => ({
    name: `writer ${w}`,
    writes: times(between(3, 12), (i) => ({
      id: String(i),
      time: 2 * below(20),
      ops: times(between(1, 3), op),
    })),
  }));
}

/** The naive evaluator on the time-sorted input: each event's time and results, and the writes that are refused. */
export function expectedOf(streams) {
  const facts = new Facts(SINGLE);
  const deadlines = new Map();
  const keyOf = (e, a, v) => show([e, nameOf(a) || a, v]);
  const [events, refused] = [[], []];
  const note = (time) =>
    events.push({ time, results: QUERIES.map((text) => sorted(evaluate(facts, text, { rules: RULES }))) });
  note(-Infinity);
  for (let now = 0; now < END; now++) {
    facts.all = facts.all.filter((fact) => deadlines.get(keyOf(...fact)) !== now);
    if ([...deadlines.values()].includes(now)) note(now);
    for (const { name, writes } of streams) {
      for (const { ops } of writes.filter(({ time }) => time === now)) {
        if (!facts.transact(ops)) {
          refused.push(`${name} at ${now}`);
          continue;
        }
        for (const op of ops.filter(([kind]) => kind === 'add' || kind === 'cas'))
          deadlines.set(keyOf(op[1], op[2], op.at(-1)), now + TTL[op[2]]);
        note(now);
      }
    }
  }
  return { events, refused: refused.sort() };
}

/** A writer's calls in one order of arrival. Writes of one time keep their order, and no advance passes a later write. */
function callsOf({ writes }, choices) {
  const left = [...writes];
  const calls = [];
  while (left.length > 0) {
    const near = left.toSorted((a, b) => a.time - b.time).slice(0, choices.between(1, 6));
    const { time: chosen } = choices.pick(near);
    const [{ time, ops, id }] = left.splice(
      left.findIndex((write) => write.time === chosen),
      1,
    );
    calls.push((writer) => writer.write(time, ops, { id }));
    const safe = Math.min(END, ...left.map((write) => write.time)) - choices.pick([0, 0, 1, 9]);
    if (choices.chance(0.6)) calls.push((writer) => writer.advance(safe));
  }
  calls.push((writer) => writer.advance(END));
  return calls;
}

/** Follows one query across crashes, and holds each update against the oracle. */
class Reader extends Copy {
  frontier = -Infinity;
  /** The results that it has had, one for each change. */
  results = [];

  constructor(query, { events }) {
    super(undefined);
    this.query = query;
    this.events = events;
  }

  async catchUp(db, tx) {
    this.subscription ??= db.subscribe(QUERIES[this.query], { progress: true, after: this.cursor });
    while (this.tx < tx) {
      const { frontier = -Infinity, added, removed, snapshot } = await this.next();
      const rows = [...this.rows].sort();
      assert.ok(frontier >= this.frontier, 'the frontier never goes back');
      this.frontier = frontier;
      if (snapshot || added.length + removed.length > 0) this.results.push(rows);
      const possible = [
        this.events.findLast(({ time }) => time < frontier) ?? this.events[0],
        ...this.events.filter(({ time }) => time === frontier),
      ];
      assert.ok(
        possible.some(({ results }) => show(results[this.query]) === show(rows)),
        'an update reflects all before its frontier, and nothing after it',
      );
    }
  }
}

/** Delivers the streams in the order that a seed picks, among checkpoints and losses of power. Returns the changes seen. */
export async function checkArrival(streams, expected, seed) {
  const choices = random(seed);
  let disk = new FakeDisk();
  let db = await disk.open();
  const cardinalityOf = (name) => (SINGLE.includes(name) ? 'one' : 'many');
  await db.defineAttributes(
    [':link', ...SINGLE].map((name) => ({ name, cardinality: cardinalityOf(name), ttl: TTL[name] })),
  );
  await db.registerRules(RULES);
  await db.createView('reach', QUERIES[1]);
  const readers = QUERIES.map((_, query) => new Reader(query, expected));
  const sources = streams.map((stream) => ({ name: stream.name, calls: callsOf(stream, choices) }));
  const refused = new Map();
  const catchUp = async (chance) => {
    const { tx } = await db.stats();
    for (const reader of readers) if (choices.chance(chance)) await reader.catchUp(db, tx);
  };
  const connect = async () => {
    for (const source of sources) source.writer = await db.writer(source.name, { from: 0 });
  };
  const call = async ({ name, writer }, make) => {
    for (const { time, sequence } of (await make(writer)).refused ?? [])
      refused.set(`${name} ${sequence}`, `${name} at ${time}`);
  };
  const checkThrough = async (through, asked) => {
    const { results } = expected.events.findLast(({ time }) => time <= through);
    assert.deepEqual(sorted((await asked).rows), results[0], 'nothing before a reported frontier changes');
  };
  await catchUp(1);
  await connect();

  let waiting = [];
  for (let busy; (busy = sources.filter(({ calls }) => calls.length > 0)).length > 0;) {
    // The first is often slow, so that the others get far ahead.
    const source = choices.pick(choices.chance(0.4) ? busy : busy.slice(-2));
    if (choices.chance(0.1)) await checkpoint(db);
    if (choices.chance(0.1)) {
      // The power goes before or after a call is synced, and its sender, who has no answer, makes it again.
      let left = disk.afterPowerLoss();
      await source.calls[0](source.writer);
      if (choices.chance(0.5)) left = disk.afterPowerLoss();
      await db.close();
      db = await (disk = left).open();
      for (const reader of readers) reader.subscription = undefined;
      waiting = [];
      await connect();
    }
    const burst = source.calls.splice(0, choices.between(1, 3));
    await Promise.all(burst.map((make) => call(source, make)));
    await catchUp(0.5);
    const [{ frontier }, through] = [await db.stats(), choices.below(END)];
    const asked = db.query(QUERIES[0], { through });
    asked.catch(() => undefined);
    if (through < frontier) await checkThrough(through, asked);
    else waiting.push([through, asked]);
  }
  for (const source of sources) await call(source, (writer) => writer.close());
  for (const [through, asked] of waiting) await checkThrough(through, asked);
  await catchUp(1);

  for (const { query, results, frontier } of readers) {
    const all = expected.events.map((event) => event.results[query]);
    assert.deepEqual(
      results,
      all.filter((rows, i) => i === 0 || show(rows) !== show(all[i - 1])),
    );
    assert.equal(frontier, END);
  }
  assert.deepEqual([...refused.values()].sort(), expected.refused);
  assert.deepEqual([(await db.stats()).waitingWrites, disk.warnings], [0, []]);
  await db.close();
  return readers.reduce((changes, { results }) => changes + results.length, 0);
}
