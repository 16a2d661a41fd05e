import type { State } from '../state.js';
import type { OpenFork } from './open-fork.js';

const MAX_IDLE = 4;
const IDLE_MS = 10_000;

/**
 * The forks whose reads have ended, oldest first. Moving such a fork to another commit costs only what has changed in
 * between, so reads that follow one another pay for one copy. All the databases of one thread share the list.
 */
class IdleForks {
  readonly #timers = new Map<OpenFork, NodeJS.Timeout>();

  all(): OpenFork[] {
    return [...this.#timers.keys()];
  }

  add(fork: OpenFork): void {
    this.#timers.set(fork, setTimeout(() => void this.take(fork).close(), IDLE_MS).unref());
    if (this.#timers.size > MAX_IDLE) void this.take(this.all()[0]).close();
  }

  take(fork: OpenFork): OpenFork {
    clearTimeout(this.#timers.get(fork));
    this.#timers.delete(fork);
    return fork;
  }

  async closeAllOf(state: State): Promise<void> {
    await Promise.all(this.all().flatMap((fork) => (fork.isOf(state) ? this.take(fork).close() : [])));
  }
}

export const idleForks = new IdleForks();
