import { onTestFinished, vi } from 'vitest';
import { EmbeddedDatabase, toSettings } from '../../dist/src/database/index.js';
import { Board } from '../../dist/src/workers/board.js';
import { Workers } from '../../dist/src/workers/crew.js';
import { Pool } from '../../dist/src/workers/pool.js';

/**
 * Databases whose own thread takes no morsel that a worker could, which it otherwise does while they start.
 * `morsels` counts those that workers have finished, and `onMorsel` is called after each.
 */
export function throughWorkers(tuning, count = 2) {
  const pool = new Pool();
  const { take } = Board.prototype;
  const workers = {
    pool,
    morsels: 0,
    async open(options = {}) {
      const crew = new Workers(pool, count, tuning);
      const db = await EmbeddedDatabase.open(undefined, { ...toSettings(options, false), crew });
      onTestFinished(() => db.close());
      return db;
    },
  };
  const spies = [
    vi.spyOn(Board.prototype, 'claim').mockReturnValue(false),
    vi.spyOn(Board.prototype, 'take').mockImplementation(function (...args) {
      take.apply(this, args);
      workers.morsels++;
      workers.onMorsel?.();
    }),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
    pool.dismiss();
  });
  return workers;
}
