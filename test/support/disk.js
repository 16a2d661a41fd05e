import { setImmediate as nextTurn } from 'node:timers/promises';
import { recoverCore, toSettings } from '../../dist/src/database/index.js';
import { coreOf, embed } from './cores.js';

/**
 * A disk in memory that keeps only what has been synced. Every write first awaits `beforeSync`, and then `afterSync`:
 * if the first throws the write is lost, and if the second does it fails although it was kept.
 */
export class FakeDisk {
  synced = { log: new Map(), checkpoints: new Map(), end: undefined };
  /** The names of the parts written to, in order. */
  writes = [];
  warnings = [];
  beforeSync = () => {};
  afterSync = () => {};
  #unsyncedEnd;

  log = this.#store('log');
  checkpoints = this.#store('checkpoints');
  end = {
    read: () => this.#unsyncedEnd ?? this.synced.end,
    note: (end) => (this.#unsyncedEnd = end),
    write: (end) => this.#sync('end', () => (this.synced.end = this.#unsyncedEnd = end)),
    close: async () => {},
  };

  open(tuning = {}) {
    const warn = (message) => this.warnings.push(message);
    return recoverCore(this, { ...toSettings(tuning, true), warn }).then(embed);
  }

  /** What a loss of power would leave now. */
  afterPowerLoss() {
    const copy = new FakeDisk();
    const { log, checkpoints, end } = this.synced;
    copy.synced = { log: new Map(log), checkpoints: new Map(checkpoints), end };
    return copy;
  }

  /** What the end of the process would leave now. */
  afterKill() {
    const copy = this.afterPowerLoss();
    copy.synced.end = this.end.read();
    return copy;
  }

  get bytes() {
    const { log, checkpoints } = this.synced;
    return [...log.values(), ...checkpoints.values()].reduce((bytes, { length }) => bytes + length, 0);
  }

  keys(part, prefix = '') {
    return [...this.synced[part].keys()].filter((key) => key.startsWith(prefix)).sort();
  }

  async #sync(part, apply) {
    const count = this.writes.push(part);
    await nextTurn();
    await this.beforeSync(count, part);
    apply();
    await this.afterSync(count, part);
  }

  #store(part) {
    const map = () => this.synced[part];
    const keys = (prefix, from = prefix) => this.keys(part, prefix).filter((key) => key >= from);
    return {
      name: `the fake ${part}`,
      damage: [],
      get: async (key) => map().get(key),
      keys,
      entries: (prefix, from) => keys(prefix, from).map((key) => [key, map().get(key)]),
      write: (writes) =>
        this.#sync(part, () => {
          for (const [key, value] of writes) {
            if (value) map().set(key, Uint8Array.from(value));
            else map().delete(key);
          }
        }),
      compact: async () => {},
      close: async () => {},
    };
  }
}

/** Takes a checkpoint, and gives the bytes that all have written since the database was opened. */
export function checkpoint(db) {
  return coreOf(db).checkpoint();
}

export function withBitFlipped(bytes, bit) {
  return Uint8Array.from(bytes).with(bit >> 3, bytes[bit >> 3] ^ (1 << (bit & 7)));
}
