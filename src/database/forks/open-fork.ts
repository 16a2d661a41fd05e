import type { Interrupt } from '../../arrangements/index.js';
import type { RuleSet } from '../../language/index.js';
import type { SharedHeap } from '../../values/index.js';
import { contentOf, type Position } from '../history/page.js';
import { EVERY_ATTRIBUTE, type Footprint, isIn } from '../query/footprint.js';
import type { State } from '../state.js';
import type { Call } from './channel.js';
import { Fork } from './fork.js';
import { type ForkThread, type Hosted, load } from './fork-thread.js';
import { preemption } from './preemption.js';
import { type Capture, capture, type Extract } from './snapshot.js';

/** The ids of an adopted fork's own values start this far beyond the database's, which leaves that room to grow. */
const [ID_GAP, ID_GAP_SHARE] = [2 ** 16, 1 / 8];

interface Placement {
  /** Without a thread, the fork runs on this one. */
  readonly thread: ForkThread | undefined;
  /** Where to allocate the copy. */
  readonly heap: SharedHeap;
  readonly isForAdoption: boolean;
}

/** The database's handle on a fork. It knows which commit the fork is at, and keeps the history from there. */
export class OpenFork {
  /** The read that is using the fork, if the fork runs on this thread. A small fork is preempted if it proves long. */
  user: { readonly interrupt?: Interrupt; readonly isSmall: boolean } = { isSmall: false };
  readonly thread: ForkThread | undefined;
  readonly footprint: Footprint;
  readonly call: Call<Fork>;
  readonly #state: State;
  readonly #rules: RuleSet;
  readonly #results: ReadonlySet<string>;
  readonly #close: () => Promise<void>;
  #unloaded: { readonly copy: Capture; readonly firstId: number } | undefined;
  /** The fork is at the commit `#tx`, and has been sent the commits after that up to `#fed`. */
  #tx: number;
  #fed: number;
  #unpin: () => void;
  #unhold: (() => void) | undefined;

  /** Copies the database, which must be between commits. */
  constructor(state: State, extract: Extract, { thread, heap, isForAdoption }: Placement) {
    const [copy, { arrangements, rules }] = [capture(state, extract, heap), state.context];
    [this.#state, this.#rules, this.thread, this.footprint] = [state, rules, thread, extract.footprint];
    this.#results = new Set(extract.results?.map(({ key }) => key.id));
    this.#tx = this.#fed = state.head.tx;
    this.#unpin = state.history.pin(this.#tx);
    ({ call: this.call, close: this.#close } = thread ? this.#hostOn(thread, copy) : this.#hostHere(copy));
    // The nodes that an adoption brings back refer to the cells that were copied, so those must keep their meaning.
    // The fork's own values get other ids, which are likely to be still free here by then.
    const { types } = copy.snapshot.arrays.dictionary;
    const firstId = Math.max(
      types.length,
      Math.ceil(arrangements.dictionary.size * (1 + ID_GAP_SHARE)) + ID_GAP,
    );
    this.#unloaded = { copy, firstId: isForAdoption ? firstId : 0 };
    if (isForAdoption) this.#unhold = arrangements.holdEntries(types.slice());
  }

  get tx(): number {
    return this.#tx;
  }

  /** Whether the fork has all that a new copy of `state` would have, apart from later commits. */
  covers(state: State, { footprint, results = [] }: Extract): boolean {
    const hasAttributes =
      footprint === EVERY_ATTRIBUTE
        ? this.footprint === EVERY_ATTRIBUTE
        : [...footprint].every((name) => isIn(this.footprint, name));
    const hasResults = results.every(({ key }) => this.#results.has(key.id));
    return this.isOf(state) && state.context.rules === this.#rules && hasAttributes && hasResults;
  }

  isOf(state: State): boolean {
    return state === this.#state;
  }

  /** Takes the fork to a commit. With `everyCommit`, it is also sent those that change none of its attributes. */
  async seek(to: Position, everyCommit = false): Promise<void> {
    const { copy, firstId } = this.#unloaded ?? {};
    this.#unloaded = undefined;
    if (copy) await load({ call: this.call }, copy, firstId);
    if (to.tx >= this.#tx) return this.advance(to, [], false);
    this.#fed = to.tx;
    await this.#feed(this.#tx, everyCommit);
    await this.call('rewind', to);
    this.#moveTo(to.tx);
  }

  /** Takes the fork forward. The followers must start at commits on the way. */
  async advance(
    to: Position,
    followers: Parameters<Fork['advance']>[0]['followers'],
    everyCommit: boolean,
  ): Promise<void> {
    await this.#feed(to.tx, everyCommit);
    await this.call('advance', { to, followers });
    this.#moveTo(to.tx);
  }

  /** Undoes what the last read did to the fork. Returns false if another read cannot use it. */
  async reset(): Promise<boolean> {
    [this.user, this.#fed] = [{ isSmall: true }, this.#tx];
    return this.call('reset').catch(() => false);
  }

  /** Stops the fork's work. May be called more than once. */
  readonly close = (): Promise<void> => (this.#closed ??= this.#release());
  #closed: Promise<void> | undefined;

  async #release(): Promise<void> {
    this.#unpin();
    this.#unhold?.();
    await this.#close().catch(() => undefined);
    this.thread?.release();
  }

  async #feed(until: number, everyCommit: boolean): Promise<void> {
    const [{ history, head }, after] = [this.#state, this.#fed];
    if (until <= after) return;
    for (const page of history.pagesSince(after, head.tx, everyCommit ? undefined : this.footprint))
      if (page.first <= until) await this.call('append', { page: await contentOf(page), after, until });
    this.#fed = until;
  }

  #moveTo(tx: number): void {
    this.#unpin();
    this.#tx = tx;
    if (!this.#closed) this.#unpin = this.#state.history.pin(tx);
  }

  /** A fork's joins leave one core to the database's thread. */
  #hostOn(thread: ForkThread, copy: Capture): Hosted<Fork> {
    const snapshot = { ...copy.snapshot, workers: Math.max(1, copy.snapshot.workers - 1) };
    return thread.host('Fork', snapshot, this.#state.context.arrangements.meter);
  }

  #hostHere({ snapshot }: Capture): Hosted<Fork> {
    const { meter } = this.#state.context.arrangements;
    let poll: Interrupt;
    const fork = new Fork(snapshot, () => poll());
    const call = (method: string, request?: unknown): Promise<unknown> => {
      const [{ work }, { interrupt, isSmall }] = [fork.meter, this.user];
      poll = preemption(fork.meter, { interrupt }, () => isSmall);
      const answer = new Promise((resolve) => resolve(fork.run(method, request)));
      meter.work += fork.meter.work - work;
      return answer;
    };
    return { call: call as Call<Fork>, close: async () => void (await call('close')) };
  }
}
