// Starts live results and shared plans that have proved too long to evaluate on the database's thread.
//
// A fork evaluates the plan, and then replays the commits that have happened meanwhile, round after round, until few
// are left. Commits wait only for the last round. In it the fork hands its nodes over with their indexes, so that the
// database adopts them without visiting their rows.
import { cancelled, toFactflowError } from '../../protocol/index.js';
import { Handover } from '../../values/index.js';
import type { Interrupt } from '../../arrangements/index.js';
import type { TaskQueue } from '../commit/task-queue.js';
import type { SavedPlan } from '../live/live-results.js';
import type { SharedDraft } from '../live/shared-plan.js';
import { EVERY_ATTRIBUTE, footprintOfPlan } from '../query/footprint.js';
import { keyOf, type QuerySpec } from '../query/query-spec.js';
import type { State } from '../state.js';
import { isRedefinedSince, type Needs } from './extract.js';
import { NEW_VALUES_PER_CALL, type Subject } from './fork.js';
import type { Forks } from './forks.js';
import type { IndexBuilder } from './index-builder.js';
import type { OpenFork } from './open-fork.js';
import { Preempted } from './preemption.js';
import type { Follower, Missed } from './replay.js';
import { watch } from './watcher.js';

/** The last round follows one that took less than this, or this many rounds that did not. */
const [SHORT_ROUND_MS, MAX_ROUNDS] = [15, 16];

/** Someone who waits for an adoption. */
export interface Adopter {
  /** Set for a subscriber that wants a snapshot and the updates up to the adoption. */
  readonly follower?: Follower;
  /** Throws once the result is no longer wanted. */
  readonly interrupt: Interrupt;
  /** Takes up the result, between two commits. `saved` has the state of its nodes at the latest commit. */
  readonly adopt: (saved: SavedPlan) => void;
}

interface Waiter extends Adopter {
  readonly resolve: (missed: Missed | undefined) => void;
  readonly reject: (error: unknown) => void;
}

interface Adoption {
  readonly waiters: Set<Waiter>;
  done?: Promise<void>;
}

interface Parts {
  readonly state: State;
  readonly queue: TaskQueue;
  readonly forks: Forks;
  readonly indexes: IndexBuilder;
}

export class Adoptions {
  readonly #parts: Parts;
  /** By the key of the result. All who ask for the same result share one evaluation. */
  readonly #running = new Map<string, Adoption>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves once the adoption of a result has ended, in whatever way. Undefined if there is none. */
  of(spec: QuerySpec): Promise<void> | undefined {
    return this.#running.size > 0 ? this.#running.get(keyOf(spec).id)?.done : undefined;
  }

  /** Evaluates a query, unless that has begun already. Must be called between commits. */
  result(spec: QuerySpec, adopter: Adopter): Promise<Missed | undefined> {
    return this.#join(keyOf(spec).id, adopter, { spec }, { specs: [spec] });
  }

  async sharedPlan({ plan, results }: SharedDraft, adopter: Adopter): Promise<void> {
    await this.#join(
      plan.output,
      adopter,
      { plan },
      { specs: [results[0].spec], footprint: footprintOfPlan(plan) },
    );
  }

  #join(key: string, adopter: Adopter, subject: Subject, needs: Needs): Promise<Missed | undefined> {
    const adoption = this.#running.get(key) ?? { waiters: new Set<Waiter>() };
    const leave = (): boolean => this.#running.get(key) === adoption && this.#running.delete(key);
    let waiter: Waiter;
    const adopted = new Promise<Missed | undefined>((resolve, reject) =>
      adoption.waiters.add((waiter = { ...adopter, resolve, reject })),
    );
    this.#running.set(key, adoption);
    adoption.done ??= this.#run(adoption, subject, needs, leave).catch((error: unknown) => {
      leave();
      for (const { reject } of adoption.waiters) reject(toFactflowError(error));
    });
    return watch(adopted, adopter.interrupt, () => {
      if (adoption.waiters.delete(waiter) && adoption.waiters.size === 0) leave();
    });
  }

  /** `leave` ends the time in which more waiters may join. */
  #run({ waiters }: Adoption, subject: Subject, needs: Needs, leave: () => void): Promise<void> {
    const { state, queue, forks, indexes } = this.#parts;
    const interrupt = (): void => {
      if (waiters.size === 0) throw cancelled();
    };
    const request = { ...needs, at: state.position, isLong: true, needsEveryCommit: true, interrupt };
    return forks.run({ kind: 'adoption', ...request }, async (fork) => {
      const catchUp = new CatchUp(state, fork, waiters, needs);
      try {
        await fork.call('maintain', subject);
        for (const [attribute, key] of await fork.call('indexes')) await indexes.build(attribute, key);
        for (let rounds = 0; rounds < MAX_ROUNDS; rounds++)
          if ((await catchUp.round()) < SHORT_ROUND_MS) break;
        await queue.ahead(async () => {
          await catchUp.round();
          const { plan, arrays } = await fork.call('handOver');
          const saved = new Map(Array.from(arrays, ([key, node]) => [key, Handover.of(node)]));
          leave();
          for (const waiter of waiters) if (!adopt(waiter, { plan, saved })) waiters.delete(waiter);
          for (const node of arrays.values()) node.clear();
        });
      } finally {
        catchUp.release();
      }
      const missed = await fork.call('missed');
      for (const waiter of waiters) waiter.resolve(catchUp.missedBy(waiter, missed));
    });
  }
}

function adopt(waiter: Waiter, saved: SavedPlan): boolean {
  try {
    waiter.interrupt();
    waiter.adopt(saved);
    return true;
  } catch (error) {
    waiter.reject(error);
    return false;
  }
}

/** Brings an adoption's fork up to the latest commit, and gives the values that it has computed cells in the database. */
class CatchUp {
  readonly #state: State;
  readonly #fork: OpenFork;
  readonly #waiters: ReadonlySet<Waiter>;
  readonly #needs: Needs;
  /** The place of each waiter's follower among those that the fork has been given. */
  readonly #places = new Map<Waiter, number>();
  readonly #followers: Follower[] = [];
  readonly #unholds: (() => void)[] = [];
  /** Whether the fork has so many values that they keep their cells if they can, which saves rewriting their rows. */
  #keepsCells = false;

  constructor(state: State, fork: OpenFork, waiters: ReadonlySet<Waiter>, needs: Needs) {
    [this.#state, this.#fork, this.#waiters, this.#needs] = [state, fork, waiters, needs];
  }

  /** Returns the milliseconds that the round took. */
  async round(): Promise<number> {
    const [began, to, known] = [performance.now(), this.#state.position, this.#followers.length];
    for (const waiter of this.#waiters)
      if (waiter.follower && !this.#places.has(waiter))
        this.#places.set(waiter, this.#placeOf(waiter.follower));
    const followers = this.#followers.slice(known);
    const mayLackAttributes = this.#fork.footprint !== EVERY_ATTRIBUTE;
    // The adoption starts again, with a fork that has the attributes of the new rules.
    if (mayLackAttributes && (await isRedefinedSince(this.#state, this.#needs, this.#fork.tx)))
      throw new Preempted();
    await this.#fork.advance(to, followers, true);
    while (await this.#renameSome());
    return performance.now() - began;
  }

  missedBy(waiter: Waiter, missed: readonly Missed[]): Missed | undefined {
    return waiter.follower && missed[this.#places.get(waiter)!];
  }

  release(): void {
    for (const unhold of this.#unholds) unhold();
  }

  /** Subscribers who came one after the other at the same commit share their updates, if none modifies them. */
  #placeOf(follower: Follower): number {
    const last = this.#followers.at(-1);
    const isSame =
      follower.sharesRows &&
      last?.sharesRows &&
      last.from.tx === follower.from.tx &&
      last.progress === follower.progress &&
      last.spec.text === follower.spec.text;
    return (isSame ? this.#followers.length : this.#followers.push(follower)) - 1;
  }

  async #renameSome(): Promise<boolean> {
    const [{ arrangements }, { cells, values }] = [this.#state.context, await this.#fork.call('newValues')];
    const { dictionary, meter } = arrangements;
    const hasMore = cells.length === NEW_VALUES_PER_CALL;
    if (cells.length === 0) return false;
    this.#keepsCells ||= hasMore;
    const to = cells.map((cell, i) =>
      this.#keepsCells ? dictionary.encodeAs(values[i], cell) : dictionary.encode(values[i]),
    );
    meter.work += to.length;
    this.#unholds.push(arrangements.hold({ size: to.length, forEachCell: (visit) => to.forEach(visit) }));
    await this.#fork.call('rename', { cells, to });
    return hasMore;
  }
}
