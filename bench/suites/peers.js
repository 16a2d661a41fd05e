// Every workload on factflow and on its peers, in memory. Each pair of a workload and a system has a fresh process.
import assert from 'node:assert/strict';
import { Digest } from '../digest.js';
import { withSteps } from '../fresh.js';
import { figure, median, printTable, quantile, timed } from '../measure.js';
import { names } from '../options.js';
import { systemsFor } from '../systems.js';
import { historyOf } from '../workloads/history.js';
import { WORKLOADS } from '../workloads/index.js';

/** Evaluating from scratch is repeated so often, unless it has taken so long. */
const [EVALUATIONS, EVALUATING_MS] = [21, 1500];

async function evaluationMs(evaluate) {
  const samples = [];
  for (let spent = 0; samples.length < EVALUATIONS && spent < EVALUATING_MS; spent += samples.at(-1))
    samples.push((await timed(evaluate)).ms);
  return median(samples);
}

async function measure(name, place) {
  const workload = WORKLOADS[name];
  const history = historyOf(workload);
  const system = await systemsFor(workload)[place][1]();
  const [samples, digests] = [{}, []];
  for (const [phase, steps] of Object.entries(history)) {
    const inputs = steps.map(system.prepare);
    samples[phase] = [];
    globalThis.gc();
    for (const input of inputs) {
      system.settle?.();
      const began = performance.now();
      const pending = system.apply(input);
      if (pending) await pending;
      samples[phase].push(performance.now() - began);
    }
    digests.push(system.ask ? {} : { ...system.digest() });
  }
  const megabytes = process.resourceUsage().maxRSS / 1024;
  const ask = system.ask ?? (await system.alone?.());
  const first = ask && (await evaluationMs(ask));
  // Asking again can take seconds, so such a system is checked only at the end.
  if (system.ask) digests.splice(-1, 1, system.digest());
  if (system.alone) assert.deepEqual(Digest.of(await ask()), system.digest());
  const at = (phase, share) => quantile(samples[phase], share) + (system.ask ? first : 0);
  const times = {
    first,
    load: at('load', 0),
    'batch p50': at('batches', 0.5),
    'batch p99': at('batches', 0.99),
    'single p50': at('singles', 0.5),
    'single p99': at('singles', 0.99),
  };
  return { times, megabytes, digests, reruns: system.ask !== undefined };
}

/** For each system, the run of its plan with the fastest batches. All are checked against factflow's. */
function runsOf(name, step) {
  const runs = new Map();
  systemsFor(WORKLOADS[name]).forEach(([system], place) => {
    const run = step('measure', name, place);
    const { digests } = runs.get('factflow') ?? run;
    run.digests.forEach((digest, i) =>
      assert.deepEqual({ ...digests[i], ...digest }, digests[i], `${name} on ${system}`),
    );
    if (!(runs.get(system)?.times['batch p50'] < run.times['batch p50'])) runs.set(system, run);
  });
  return runs;
}

await withSteps(import.meta.url, { measure }, (step) => {
  console.log('\nTimes are in milliseconds. A ratio says how many times as long as factflow a system took.');
  for (const name of names.length > 0 ? names : Object.keys(WORKLOADS)) {
    const runs = runsOf(name, step);
    const own = runs.get('factflow');
    const rows = Array.from(runs, ([system, run]) => {
      const cells = Object.entries(own.times).map(([measure, ours]) => {
        const ms = run.times[measure];
        const compared = ms && run !== own && !measure.endsWith('p99');
        return [measure, compared ? `${figure(ms)} (${figure(ms / ours)}x)` : ms];
      });
      return {
        system: system + (run.reruns ? ', run again' : ''),
        ...Object.fromEntries(cells),
        'peak MB': run.megabytes,
      };
    });
    printTable(`${name}: ${figure(own.digests.at(-1).rows)} rows`, rows);
  }
});
