import { cancelled } from '../../protocol/index.js';
import type { Interrupt } from '../../arrangements/index.js';
import { EVERY_ATTRIBUTE, type Footprint } from '../query/footprint.js';
import type { State } from '../state.js';
import type { ForkRequest, Forks } from './forks.js';
import type { Follower, Missed } from './replay.js';
import { watch } from './watcher.js';

const MAX_GROUP = 2048;
/** Cursors count as being from about the same commit if they are within this many commits, or this factor, in age. */
const [NEAR_COMMITS, NEAR_FACTOR] = [4096, 16];

interface Waiter {
  readonly follower: Follower;
  readonly resolve: (missed: Missed) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Finds the updates that subscribers have missed. Those who read the same attributes from about the same commit form a
 * group, which shares one fork. While a group's fork runs, newcomers gather for the next.
 */
export class Replays {
  readonly #state: State;
  readonly #forks: Forks;
  readonly #groups = new Map<string, Set<Waiter>>();

  constructor(state: State, forks: Forks) {
    [this.#state, this.#forks] = [state, forks];
  }

  /** The history must reach the follower's first commit. A new group waits for `crowd`: the calls that are queued now. */
  missedBy(
    follower: Follower,
    footprint: Footprint,
    interrupt: Interrupt,
    crowd: () => Promise<void>,
  ): Promise<Missed> {
    const { head, history } = this.#state;
    const age = Math.ceil(
      Math.log(Math.max(1, (head.tx - follower.from.tx) / NEAR_COMMITS)) / Math.log(NEAR_FACTOR),
    );
    const key = JSON.stringify([age, footprint === EVERY_ATTRIBUTE || [...footprint].sort()]);
    const [known, unpin] = [this.#groups.get(key), history.pin(follower.from.tx)];
    const waiters = known ?? new Set();
    let waiter: Waiter;
    const missed = new Promise<Missed>((resolve, reject) =>
      waiters.add((waiter = { follower, resolve, reject })),
    );
    this.#groups.set(key, waiters);
    if (!known)
      void crowd()
        .catch(() => undefined)
        .then(() => this.#serve(key, waiters, footprint));
    return watch(missed, interrupt, () => waiters.delete(waiter)).finally(unpin);
  }

  async #serve(key: string, waiters: Set<Waiter>, footprint: Footprint): Promise<void> {
    await new Promise((resolve) => setImmediate(resolve));
    while (waiters.size > 0) {
      const group = [...waiters].slice(0, MAX_GROUP);
      const interrupt = (): void => {
        if (!group.some((waiter) => waiters.has(waiter))) throw cancelled();
      };
      await this.#replay(
        group.map(({ follower }) => follower),
        { footprint, interrupt },
      ).then(
        (missed) => group.forEach(({ resolve }, i) => resolve(missed[i])),
        (error: unknown) => group.forEach(({ reject }) => reject(error)),
      );
      for (const waiter of group) waiters.delete(waiter);
    }
    this.#groups.delete(key);
  }

  #replay(
    followers: readonly Follower[],
    needs: Pick<ForkRequest, 'footprint' | 'interrupt'>,
  ): Promise<Missed[]> {
    const to = this.#state.position;
    const request = {
      ...needs,
      at: followers.reduce((a, b) => (a.from.tx <= b.from.tx ? a : b)).from,
      specs: followers.map(({ spec }) => spec),
      needsEveryCommit: followers.some(({ progress }) => progress),
    };
    return this.#forks.run({ kind: 'replay', ...request }, async (fork) => {
      await fork.advance(to, followers, request.needsEveryCommit);
      return fork.call('missed');
    });
  }
}
