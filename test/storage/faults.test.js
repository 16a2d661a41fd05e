// One history, run again and again with a fault at each of its writes in turn.
import { expect, test } from 'vitest';
import { Copy } from '../support/copy.js';
import { FakeDisk } from '../support/disk.js';
import { CLEARING, define, DEFINING, Expected, transaction, VIEWS, viewsOf } from '../support/graph.js';

const STEPS = 12;
const TUNING = { checkpointBytes: 900 };
const expected = new Expected();

/** `arm` sets a fault on the first disk. It may call `crash`, after which that disk's database is never heard of again. */
async function run(arm) {
  let disk = new FakeDisk();
  let [crashed, db, copies] = [];
  const first = disk;
  const crash = () => {
    crashed(first.afterPowerLoss());
    return new Promise(() => {});
  };
  const powerLoss = new Promise((resolve) => (crashed = resolve));
  arm(first, crash);

  /** Does what a client would: it tries again, and after a crash it resumes its subscriptions. */
  const persist = async (action) => {
    for (let tries = 0; ; tries++) {
      const attempt = (async () => {
        if (!db) {
          db = await disk.open(TUNING);
          for (const [name, copy] of copies ?? [])
            copy.subscription = db.subscribeView(name, { progress: true, after: copy.cursor });
        }
        return { result: await action() };
      })();
      const outcome = await Promise.race([
        attempt.catch((error) => ({ error })),
        ...(disk === first ? [powerLoss] : []),
      ]);
      if (outcome instanceof FakeDisk) [disk, db] = [outcome, undefined];
      else if (!outcome.error) return outcome.result;
      else if (tries > 0 || !/the disk failed/.test(outcome.error.message)) throw outcome.error;
      else if (db)
        expect((await (await disk.afterPowerLoss().open()).stats()).tx, 'the disk agrees').toBe(
          (await db.stats()).tx,
        );
    }
  };
  const catchUp = async (tx) => {
    for (const [name, copy] of copies) {
      while (copy.tx < tx) {
        const before = copy.tx;
        await copy.next();
        expect([copy.tx, [...copy.rows].sort()]).toEqual([
          before + 1,
          expected.after(before + 1 - DEFINING)[name],
        ]);
      }
    }
  };

  await persist(async () => {
    await define(db);
    const started = Object.keys(VIEWS).map((name) => [
      name,
      new Copy(db.subscribeView(name, { progress: true })),
    ]);
    for (const [, copy] of started) await copy.next();
    copies = started;
  });
  for (let step = 0; step < STEPS; step++) {
    const { tx } = await persist(() => db.transact(transaction(step), { id: `step ${step}` }));
    expect(tx).toBe(DEFINING + step + 1);
    if (step % 3 === 2) await persist(() => catchUp(tx));
  }
  expect(await viewsOf(await disk.afterPowerLoss().open())).toEqual(expected.after(STEPS));
  await persist(() => db.transact(CLEARING, { id: 'clearing' }));
  await persist(() => db.close());
  expect(await (await disk.afterPowerLoss().open()).stats()).toMatchObject({
    tx: DEFINING + STEPS + 1,
    facts: 0,
    arrangedRows: 0,
  });
  return first.writes;
}

const fail = () => Promise.reject(new Error('the disk failed'));

test.each([
  ['fails and is lost', 'beforeSync', () => fail],
  ['fails although it is kept', 'afterSync', () => fail],
  ['is lost with the power', 'beforeSync', (crash) => crash],
  ['is the last before the power goes', 'afterSync', (crash) => crash],
])('a client sees the same if any one write %s', async (_, hook, faultOf) => {
  const writes = await run(() => {});
  expect(writes.filter((part) => part === 'checkpoints').length).toBeGreaterThan(8);
  for (let nth = 1; nth <= writes.length; nth++) {
    const reached = await run((disk, crash) => (disk[hook] = (count) => count === nth && faultOf(crash)()));
    expect(reached.length).toBeGreaterThanOrEqual(nth);
  }
});
