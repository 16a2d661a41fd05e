import { type Op, toBatch, toDeclarations, toEdn } from '../protocol/index.js';
import type { TaskQueue } from './commit/task-queue.js';
import { SYSTEM_ATTRIBUTES, type SystemFact } from './reads/insight/system-facts.js';
import type { State } from './state.js';

const SAMPLE_MS = 1000;

/**
 * Fills a system database: an in-memory database whose facts describe a main database. It samples for each system
 * query, and once a second while there are subscribers. So commits cost no more, and querying `work` adds no work.
 */
export class SystemFeed {
  readonly #state: State;
  readonly #queue: TaskQueue;
  readonly #sample: () => Promise<SystemFact[]>;
  /** The facts of the last sample, by their EDN. */
  #facts = new Map<string, SystemFact>();
  #timer: NodeJS.Timeout | undefined;

  /** `state` and `queue` belong to the system database. `sample` describes the main one after its queued calls. */
  constructor(state: State, queue: TaskQueue, sample: () => Promise<SystemFact[]>) {
    [this.#state, this.#queue, this.#sample] = [state, queue, sample];
    const declarations = toDeclarations(SYSTEM_ATTRIBUTES.map((name) => ({ name })));
    state.apply({ kind: 'defineAttributes', declarations }, Date.now());
  }

  /** Takes a new sample. Later calls on the system database wait until the sample has been applied. */
  refresh(): void {
    const [state, sample] = [this.#state, this.#sample()];
    this.#queue
      .readAsync(async () => this.#apply(await sample))
      .catch((error: Error) => state.settings.warn(`the system facts are out of date: ${error.name}`));
    const again = async (): Promise<void> => {
      if ((await this.#queue.read(() => state.subscribers.size)) > 0) this.refresh();
    };
    this.stop();
    this.#timer = setTimeout(() => void again(), SAMPLE_MS).unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #apply(sample: readonly SystemFact[]): void {
    const [before, after] = [this.#facts, new Map(sample.map((fact) => [toEdn([...fact]), fact]))];
    const ops: Op[] = [];
    for (const [key, fact] of before) if (!after.has(key)) ops.push(['retract', ...fact]);
    for (const [key, fact] of after) if (!before.has(key)) ops.push(['add', ...fact]);
    if (ops.length > 0) this.#state.apply({ kind: 'transact', batch: toBatch(ops) }, Date.now());
    this.#facts = after;
  }
}
