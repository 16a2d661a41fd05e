// Checkpoints against the log alone, with 5,000,000 facts and a recursive view. Each step runs in a fresh process.
import assert from 'node:assert/strict';
import { cp, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open } from 'factflow';
import { openCore } from '../../dist/src/database/index.js';
import { embed } from '../../test/support/cores.js';
import { checkpoint } from '../../test/support/disk.js';
import { random, times } from '../../test/support/random.js';
import { withSteps } from '../fresh.js';
import { median, printTable, timed } from '../measure.js';

const [NODES, FACTS_PER_NODE, PER_TRANSACTION, ROUNDS] = [1_000_000, 5, 10_000, 3];
const FACTS = NODES * FACTS_PER_NODE;
const RULES = '[(reach ?b) [0 :edge ?b]] [(reach ?c) (reach ?b) [?b :edge ?c]]';

/** Each node has a name and four edges to random nodes. A later `version` of a fact has another value. */
function fact(number, version = 0) {
  const node = Math.floor(number / FACTS_PER_NODE);
  if (number % FACTS_PER_NODE === 0) return [node, ':name', `node ${node}.${version}`];
  return [node, ':edge', random(number + version * FACTS).below(NODES)];
}

async function summary(db) {
  const { tx, facts } = await db.stats();
  return { tx, facts, reached: (await db.queryView('reached')).rows.length };
}

const STEPS = {
  async ingest(dir, checkpointBytes) {
    const db = await open({ dir, checkpointBytes: checkpointBytes ? Number(checkpointBytes) : undefined });
    await db.registerRules(RULES);
    await db.createView('reached', '[:find ?b :where (reach ?b)]');
    let ms = 0;
    for (let first = 0; first < FACTS; first += PER_TRANSACTION) {
      const ops = times(PER_TRANSACTION, (i) => ['add', ...fact(first + i)]);
      ms += (await timed(() => db.transact(ops))).ms;
    }
    return { ms, result: await summary(db) };
  },
  async restart(dir) {
    const { result: db, ms } = await timed(() => open({ dir }));
    return { ms, work: (await db.stats()).work, result: await summary(db) };
  },
  async close(dir) {
    await (await open({ dir })).close();
  },
  /** Without history, which would make the full one look larger. */
  async full(dir) {
    return checkpoint(embed(await openCore({ dir, retention: 0 })));
  },
  async change(dir) {
    const db = embed(await openCore({ dir, checkpointBytes: Infinity }));
    const choices = random(7);
    const chosen = new Set();
    while (chosen.size < FACTS / 100) chosen.add(choices.below(FACTS));
    await db.transact(
      [...chosen].flatMap((number) => [
        ['retract', ...fact(number)],
        ['add', ...fact(number, 1)],
      ]),
    );
    return checkpoint(db);
  },
};

async function round(step, root) {
  const [logged, saved, copy] = ['logged', 'saved', 'copy'].map((name) => join(root, name));
  const ingests = [step('ingest', logged, 'Infinity'), step('ingest', saved)];
  step('close', saved);
  await cp(logged, copy, { recursive: true });
  const restarts = [step('restart', logged), step('restart', saved)];
  for (const { result } of [...ingests, ...restarts]) assert.deepEqual(result, ingests[0].result);
  return {
    'ingest, ms': ingests.map(({ ms }) => ms),
    'restart, ms': restarts.map(({ ms }) => ms),
    'restart, work': restarts.map(({ work }) => work),
    'full checkpoint, and one after a 1% change, MB': [step('full', copy) / 1e6, step('change', saved) / 1e6],
  };
}

await withSteps(import.meta.url, STEPS, async (step) => {
  const rounds = [];
  for (let i = 0; i < ROUNDS; i++) {
    const root = await mkdtemp(join(tmpdir(), 'factflow-bench-'));
    rounds.push(await round(step, root).finally(() => rm(root, { recursive: true })));
  }
  const table = Object.keys(rounds[0]).map((measure) => {
    const pairs = rounds.map((each) => each[measure]);
    return {
      measure,
      baseline: median(pairs.map(([baseline]) => baseline)),
      checkpoints: median(pairs.map(([, own]) => own)),
      ratio: median(pairs.map(([baseline, own]) => own / baseline)),
    };
  });
  printTable('Checkpoints against the log alone', table);
});
