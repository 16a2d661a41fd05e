// Gives a read a fork of the database as it was at some commit.
//
// The read pins the history at that commit, and waits for its turn. The database is then copied as it is by that time,
// and the fork undoes the commits in between. So waiting reads hold no copies, and a read of the present, of the past,
// or of the updates since a cursor all take the same path.
import { availableParallelism } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Interrupt } from '../../arrangements/index.js';
import { cancelled } from '../../protocol/index.js';
import type { TaskQueue } from '../commit/task-queue.js';
import type { Position } from '../history/page.js';
import type { Footprint } from '../query/footprint.js';
import type { State } from '../state.js';
import { extractFor, type Needs } from './extract.js';
import { ForkThread } from './fork-thread.js';
import { idleForks } from './idle-forks.js';
import { Lane } from './lane.js';
import { OpenFork } from './open-fork.js';
import { Preempted } from './preemption.js';
import { prefault } from './prefault.js';
import { type Extract, rowsOf, sizesOf } from './snapshot.js';
import { watch } from './watcher.js';

/** A fork of at most this many rows takes a few milliseconds to load, and so starts on the database's own thread. */
const SMALL_ROWS = 2 ** 15;
const HISTORY_BYTES_PER_ROW = 16;

/** Each kind of read has threads of its own, so that long queries cannot delay a subscriber who resumes. */
const WIDTH = Math.max(2, availableParallelism());
const LANES = {
  query: new Lane(WIDTH),
  adoption: new Lane(WIDTH),
  replay: new Lane(WIDTH),
  small: new Lane(1),
};

export interface ForkRequest extends Needs {
  readonly kind: 'query' | 'adoption' | 'replay';
  /** The commit that the fork must be at. */
  readonly at: Position;
  /** Whether the fork needs the commits that change none of its attributes too. */
  readonly needsEveryCommit?: boolean;
  /** The fork is not made before this has settled. */
  readonly after?: Promise<unknown>;
  readonly interrupt?: Interrupt;
}

export class Forks {
  readonly #state: State;
  readonly #queue: TaskQueue;
  #running = 0;
  #isClosed = false;

  constructor(state: State, queue: TaskQueue) {
    [this.#state, this.#queue] = [state, queue];
  }

  /** Whether any read is waiting for a fork, or for a fork's answer. */
  get isBusy(): boolean {
    return this.#running > 0;
  }

  /** The history must still reach `at`. If `use` throws `Preempted`, it is called again with a fork on another thread. */
  run<T>(request: ForkRequest, use: (fork: OpenFork) => Promise<T>): Promise<T> {
    const unpin = this.#state.history.pin(request.at.tx);
    const stopping = new AbortController();
    const interrupt = (): void => {
      this.#state.settings.shutdown?.();
      request.interrupt?.();
    };
    this.#running++;
    const work = this.#attempt({ ...request, interrupt }, use, stopping.signal).finally(() => {
      unpin();
      this.#running--;
    });
    return watch(work, interrupt, () => stopping.abort(cancelled()));
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return idleForks.closeAllOf(this.#state);
  }

  async #attempt<T>(
    request: ForkRequest,
    use: (fork: OpenFork) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    await request.after?.catch(() => undefined);
    try {
      const isSmall =
        !request.isLong &&
        (await this.#inTurn(request, (extract) => this.#costOf(request, extract))) <= SMALL_ROWS;
      return await LANES[isSmall ? 'small' : request.kind].run(async () => {
        await nextTurn();
        signal.throwIfAborted();
        const fork = await this.#open(request, isSmall);
        fork.user = { interrupt: request.interrupt, isSmall };
        return this.#use(fork, request, use, signal);
      });
    } catch (error) {
      if (!(error instanceof Preempted)) throw error;
      return this.#attempt({ ...request, isLong: true }, use, signal);
    }
  }

  async #open(request: ForkRequest, isSmall: boolean): Promise<OpenFork> {
    const idle = await this.#inTurn(request, (extract) => this.#takeIdle(request, extract, isSmall));
    if (idle) return idle;
    // If no thread can be started, the read holds up commits, which is better than failing.
    const thread = isSmall ? undefined : await ForkThread.acquire().catch(() => undefined);
    try {
      const heap = await prefault(
        isSmall ? [] : await this.#inTurn(request, (extract) => sizesOf(this.#state, extract)),
      );
      const placement = { thread, heap, isForAdoption: request.kind === 'adoption' };
      return await this.#inTurn(request, (extract) => new OpenFork(this.#state, extract, placement));
    } catch (error) {
      thread?.release();
      throw error;
    }
  }

  async #use<T>(
    fork: OpenFork,
    request: ForkRequest,
    use: (fork: OpenFork) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    const stop = (): void => void fork.close();
    let isReusable = false;
    signal.addEventListener('abort', stop);
    try {
      signal.throwIfAborted();
      await fork.seek(request.at, request.needsEveryCommit);
      const answer = await use(fork);
      isReusable = request.kind !== 'adoption' && this.#hasSameRules(request.at.tx) && (await fork.reset());
      return answer;
    } finally {
      signal.removeEventListener('abort', stop);
      if (isReusable && !signal.aborted && !this.#isClosed) idleForks.add(fork);
      else await fork.close();
    }
  }

  /** Takes the idle fork that is nearest to the commit, unless a new copy would cost less. */
  #takeIdle(request: ForkRequest, extract: Extract, isSmall: boolean): OpenFork | undefined {
    if (request.kind === 'adoption' || !this.#hasSameRules(request.at.tx)) return undefined;
    let [best, least] = [undefined as OpenFork | undefined, this.#costOf(request, extract)];
    for (const fork of idleForks.all()) {
      if (!fork.covers(this.#state, extract) || !(isSmall || fork.thread?.isRunning)) continue;
      const cost = this.#rowsBetween(fork.tx, request.at.tx, fork.footprint);
      if (cost <= least) [best, least] = [fork, cost];
    }
    return best && idleForks.take(best);
  }

  /** Runs an action between commits, with what a new fork for the request would copy. */
  #inTurn<T>(request: ForkRequest, action: (extract: Extract) => T): Promise<T> {
    return this.#queue.ahead(async () => action(await extractFor(this.#state, request, request.at.tx)));
  }

  #hasSameRules(since: number): boolean {
    return this.#state.history.isUnchangedSince(since, new Set());
  }

  /** Roughly how many rows a new fork would have to load and undo. */
  #costOf({ at, needsEveryCommit }: ForkRequest, extract: Extract): number {
    const footprint = needsEveryCommit ? undefined : extract.footprint;
    return rowsOf(this.#state, extract) + this.#rowsBetween(at.tx, this.#state.head.tx, footprint);
  }

  /** Infinite if the history has lost some of those commits. */
  #rowsBetween(a: number, b: number, footprint: Footprint | undefined): number {
    const [{ history, head }, from, to] = [this.#state, Math.min(a, b), Math.max(a, b)];
    if (!history.reaches(from, head.tx)) return Infinity;
    const share = ({ first, last }: { first: number; last: number }): number =>
      Math.max(0, Math.min(last, to) - Math.max(first - 1, from)) / (last - first + 1);
    const pages = history.pagesSince(from, head.tx, footprint);
    return pages.reduce((sum, page) => sum + page.bytes * share(page), 0) / HISTORY_BYTES_PER_ROW;
  }
}
