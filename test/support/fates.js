// Reads whose fate a test chooses: they are cancelled, fail, or move to a fork, at a chosen check of their interrupt.
import { onTestFinished, vi } from 'vitest';
import { Meter } from '../../dist/src/arrangements/meter.js';
import { Preempted } from '../../dist/src/database/forks/preemption.js';
import { EmbeddedDatabase } from '../../dist/src/database/index.js';
import { cancelled, exhausted } from '../../dist/src/protocol/index.js';
import { coreOf } from './cores.js';

const ERRORS = {
  cancelled,
  failed: () => exhausted('a limit has been passed'),
  moved: () => new Preempted(),
};
/** The methods of the core that take a caller after their request. */
const READS = ['query', 'subscribe', 'why', 'impact', 'changeSchema'];

/** Until the test ends, evaluation checks its interrupt whenever it counts work, and not only now and then. */
export function pollAlways() {
  const { spend } = Meter.prototype;
  Meter.prototype.spend = function (work) {
    spend.call(this, work);
    this.poll();
  };
  onTestFinished(() => void (Meter.prototype.spend = spend));
}

/** The same database, on which each call meets its fate once its interrupt has been checked `checks` times. */
export function fated(db, fate, checks = 0) {
  const core = coreOf(db);
  const callerOf = () => {
    let [left, hasMoved] = [checks, false];
    const interrupt = () => {
      if (!hasMoved && left-- <= 0) throw ERRORS[fate]();
    };
    return { interrupt, onPlaced: () => (hasMoved = fate === 'moved') };
  };
  const reads = READS.map((name) => [name, (request) => core[name](request, callerOf())]);
  return new EmbeddedDatabase(Object.fromEntries(reads));
}

/** Waits until a check passes, for work that goes on after the call that started it. */
export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 2 });
