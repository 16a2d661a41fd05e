import assert from 'node:assert/strict';
import { inspect } from 'node:util';

/** Text that tells any two different rows apart. */
export const show = (row) =>
  inspect(row, { depth: null, sorted: true, breakLength: Infinity, compact: true, maxArrayLength: null });

export const sorted = (rows) => rows.map(show).sort();

/** A reader's copy of a result. It throws on any update that breaks the subscription contract. */
export class Copy {
  rows = new Set();
  tx = -1;
  updates = 0;

  constructor(subscription) {
    this.subscription = subscription;
  }

  static async of(db, query, options) {
    const copy = new this(db.subscribe(query, { progress: true, ...options }));
    await copy.next();
    return copy;
  }

  async next() {
    const { value: update } = await this.subscription.next();
    const [added, removed] = [update.added.map(show), update.removed.map(show)];
    assert.equal(update.snapshot, this.updates++ === 0, 'the first update, and no other, is a snapshot');
    assert.ok(update.tx > this.tx, 'each update is for a later transaction');
    assert.equal(new Set([...added, ...removed]).size, added.length + removed.length, 'a row is named once');
    for (const row of removed) assert.ok(this.rows.delete(row), `removed the absent row ${row}`);
    for (const row of added)
      assert.ok(!this.rows.has(row) && this.rows.add(row), `added the present row ${row}`);
    this.tx = update.tx;
    this.cursor = update.cursor;
    return update;
  }

  /** The rows, as `sorted` gives them, once a commit has arrived. */
  async after(commit) {
    const { tx } = await commit;
    while (this.tx < tx) await this.next();
    return [...this.rows].sort();
  }
}
