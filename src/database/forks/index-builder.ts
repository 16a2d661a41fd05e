import type { Arrangements } from '../../arrangements/index.js';
import { runInSlices } from '../commit/slices.js';
import type { TaskQueue } from '../commit/task-queue.js';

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
      const built = runInSlices(this.#queue, this.#steps(attribute, key)).catch(() => undefined);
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

  *#steps(name: string, key: string): Generator<void> {
    const attribute = this.#arrangements.attribute(name);
    if (!attribute?.used) return;
    for (const step of this.#arrangements.buildOnline(attribute, key)) {
      if (this.#isStopped) return;
      yield step;
    }
  }
}
