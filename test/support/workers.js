import { onTestFinished, vi } from 'vitest';
import { Core, EmbeddedDatabase, toSettings } from '../../dist/src/database/index.js';
import { MorselQueue } from '../../dist/src/workers/morsel-queue.js';
import { MorselScheduler } from '../../dist/src/workers/morsel-scheduler.js';
import { ThreadPool } from '../../dist/src/workers/thread-pool.js';

/**
 * Databases whose own thread takes no morsel that a worker could, which it otherwise does while they start.
 * `morsels` counts those that workers have finished, and `onMorsel` is called after each.
 */
export function throughWorkers(tuning, count = 2) {
  const pool = new ThreadPool();
  const { take } = MorselQueue.prototype;
  const workers = {
    pool,
    morsels: 0,
    async open(options = {}) {
      const workers = new MorselScheduler(pool, count, tuning);
      const db = new EmbeddedDatabase(Core.inMemory({ ...toSettings(options, false), workers }));
      onTestFinished(() => db.close());
      return db;
    },
  };
  const spies = [
    vi.spyOn(MorselQueue.prototype, 'claim').mockReturnValue(false),
    vi.spyOn(MorselQueue.prototype, 'take').mockImplementation(function (...args) {
      take.apply(this, args);
      workers.morsels++;
      workers.onMorsel?.();
    }),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
    pool.terminateAll();
  });
  return workers;
}
