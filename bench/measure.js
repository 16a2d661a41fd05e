import { setTimeout as sleep } from 'node:timers/promises';

export const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.floor(share * values.length)];
export const median = (values) => quantile(values, 0.5);

/** A number to three digits. */
export const figure = (number) =>
  Number(number.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 4 });

/** An action's result, and the milliseconds that it took. */
export async function timed(action) {
  const began = performance.now();
  const result = await action();
  return { result, ms: performance.now() - began };
}

/** The median milliseconds of an action over some inputs. */
export async function medianMs(inputs, action) {
  const samples = [];
  for (const input of inputs) samples.push((await timed(() => action(input))).ms);
  return median(samples);
}

/** The process's resident bytes. Freed buffers go back to the system a little after a collection. */
export async function resident() {
  for (let i = 0; i < 3; i++) await sleep(50, globalThis.gc());
  return process.memoryUsage.rss();
}

/** Subscribes. The result's `commit` resolves once the transaction's update has arrived. */
export async function follow(db, query, args, progress = true) {
  const subscription = db.subscribe(query, { args, progress });
  const reader = {
    rows: (await subscription.next()).value.added,
    count: 0,
    async commit(ops) {
      await db.transact(ops);
      await reader.next();
    },
    async next() {
      reader.last = (await subscription.next()).value;
      reader.count += reader.last.added.length - reader.last.removed.length;
    },
    close: () => subscription.close(),
  };
  reader.count = reader.rows.length;
  return reader;
}

export function printTable(title, rows) {
  const show = (cell) => (typeof cell === 'number' ? figure(cell) : (cell ?? ''));
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map(show))];
  const widths = lines[0].map((_, i) => Math.max(...lines.map((line) => line[i].length)));
  console.log(`\n${title}`);
  for (const line of lines)
    console.log(
      line.map((cell, i) => (i === 0 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join('  '),
    );
}

/** Prints the figures that `measureAt` gives for two numbers of facts, and their ratios. */
export function printGrowth(fewer, more, measureAt) {
  const [small, large] = [measureAt(fewer), measureAt(more)];
  printTable(
    `${more.toLocaleString('en-US')} facts against ${fewer.toLocaleString('en-US')}`,
    Object.keys(small).map((measure) => ({
      measure,
      small: small[measure],
      large: large[measure],
      ratio: large[measure] / small[measure],
    })),
  );
}
