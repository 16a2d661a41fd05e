import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Arrangements } from '../../arrangements/index.js';
import type { TaskQueue } from '../commit/task-queue.js';

/** Commits wait for at most about this long while an index is built. */
const SLICE_MS = 5;

/** Builds indexes of attributes between commits, for the reads that have had to leave this thread without them. */
export class IndexBuilder {
  readonly #arrangements: Arrangements;
  readonly #queue: TaskQueue;
  readonly #building = new Map<string, Promise<void>>();
  #isStopped = false;

  constructor(arrangements: Arrangements, queue: TaskQueue) {
    [this.#arrangements, this.#queue] = [arrangements, queue];
    arrangements.indexes.onAbandon = (relation, key) => {
      const attribute = [...arrangements.attributes()].find(({ facts }) => facts === relation);
      if (attribute && arrangements.meter.isInterrupted) void this.build(attribute.name, key);
    };
  }

  /** Never rejects. If the index cannot be built now, the next read that needs it tries again. */
  build(attribute: string, key: string): Promise<void> {
    const name = `${key} ${attribute}`;
    if (!this.#building.has(name)) {
      const built = this.#build(attribute, key).catch(() => undefined);
      this.#building.set(
        name,
        built.finally(() => this.#building.delete(name)),
      );
    }
    return this.#building.get(name)!;
  }

  stop(): void {
    this.#isStopped = true;
  }

  async #build(name: string, key: string): Promise<void> {
    const attribute = this.#arrangements.attribute(name);
    if (!attribute?.used) return;
    const slices = this.#arrangements.buildOnline(attribute, key);
    const work = (): boolean => {
      const end = performance.now() + SLICE_MS;
      while (!slices.next().done) if (performance.now() > end) return true;
      return false;
    };
    while (!this.#isStopped && (await this.#queue.ahead(work))) await nextTurn();
  }
}
