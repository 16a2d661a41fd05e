import { closed, MAX_TIMER_MS } from '../protocol/index.js';
import type { Storage } from '../storage/index.js';
import { Checkpointer } from './durability/checkpointer.js';
import type { Recovered } from './durability/recovery.js';
import { Sequencer } from './commit/sequencer.js';
import type { State } from './state.js';
import { Timekeeper } from './commit/timekeeper.js';

const LEAST_IDLE_MS = 100;

/** Runs an action if a database is open, and turns what it throws into a rejection. */
export type Enter = <T>(action: (running: Running) => Promise<T>) => Promise<T>;

/** A state with all that keeps it going by itself: its sequencer, its checkpoints and its timers. */
export class Running {
  readonly state: State;
  readonly sequencer: Sequencer;
  readonly storage: Storage | undefined;
  readonly checkpointer: Checkpointer | undefined;
  readonly #timekeeper: Timekeeper;
  readonly #idleViews: NodeJS.Timeout | undefined;

  constructor(from: { readonly state: State } | (Recovered & { readonly storage: Storage })) {
    this.state = from.state;
    this.storage = 'storage' in from ? from.storage : undefined;
    this.sequencer = new Sequencer(this.state, this.storage?.log);
    this.checkpointer = 'storage' in from ? new Checkpointer(from.storage, from, this.sequencer) : undefined;
    this.#timekeeper = new Timekeeper(this.state, this.sequencer);
    const { viewIdle } = this.state.settings;
    if (viewIdle === undefined) return;
    const period = Math.min(Math.max(viewIdle, LEAST_IDLE_MS), MAX_TIMER_MS);
    this.#idleViews = setInterval(() => void this.sequencer.between(() => this.#restViews()), period).unref();
  }

  /** Finishes earlier calls, and ends all that wait. */
  stop(): Promise<void> {
    this.#timekeeper.stop();
    clearInterval(this.#idleViews);
    return this.sequencer.between(() => {
      this.sequencer.detach();
      this.state.subscribers.removeAll();
      this.state.waitingReads.failAll(closed());
    });
  }

  /** Requires that it has stopped. */
  async close(): Promise<void> {
    await this.checkpointer?.close();
    await this.storage?.close();
  }

  #restViews(): void {
    const { views, subscribers } = this.state;
    views.rest(new Set(Array.from(subscribers.all(), ({ subscriber }) => subscriber.interest.spec.view)));
  }
}
