import type { Meter } from '../../arrangements/index.js';
import { messageOf } from '../../protocol/index.js';
import type { Checkpoint, Storage } from '../../storage/index.js';
import type { Applier } from '../commit/applier.js';
import type { TaskQueue } from '../commit/task-queue.js';
import { baseOf, saveImage } from './image.js';
import type { Recovered } from './recovery.js';

/** Replay cost is estimated in bytes of log. Each record adds 128 bytes to its size, and 8 units of work add one. */
const [BYTES_PER_RECORD, WORK_PER_BYTE] = [128, 8];
const INTERVAL_MS = 60_000;
/** A checkpoint follows any evaluation that took this long, so that a crash does not repeat it. */
const LONG_EVALUATION_MS = 1000;

/**
 * Takes a checkpoint when replaying the log since the last one would be slow, or when a minute has passed. Commits wait
 * only while the changed records are copied. The copy is written in the background, one checkpoint at a time.
 */
export class Checkpointer {
  readonly #recovered: Recovered;
  readonly #storage: Storage;
  readonly #queue: TaskQueue;
  readonly #applier: Applier;
  readonly #meter: Meter;
  #timer: NodeJS.Timeout | undefined;
  /** `#changes` and `#replayCost` when the last checkpoint began. `#savedChanges` is -1 if that checkpoint failed. */
  #savedChanges: number;
  #savedCost: number;
  /** What `#changes` was after the last group of tasks. */
  #seenChanges: number;
  #writing: Promise<void> | undefined;
  #afterLongEvaluation: Promise<void> | undefined;

  constructor(recovered: Recovered, queue: TaskQueue, applier: Applier) {
    [this.#recovered, this.#queue, this.#applier] = [recovered, queue, applier];
    this.#storage = recovered.storage;
    this.#meter = recovered.state.context.arrangements.meter;
    this.#seenChanges = this.#changes;
    this.#savedChanges = recovered.isSaved ? this.#changes : -1;
    this.#savedCost = this.#replayCost;
    // Checkpoint at once after a replay, so that a server that keeps crashing does not replay more each time.
    this.#startAfter(recovered.isSaved ? INTERVAL_MS : 0);
  }

  /** The sequencer calls this after each group of tasks, with the time that evaluating them took. */
  afterGroup(milliseconds: number): void {
    if (this.#changes === this.#seenChanges) return;
    this.#seenChanges = this.#changes;
    if (milliseconds >= LONG_EVALUATION_MS) this.#afterLongEvaluation = this.take();
    if (this.#replayCost - this.#savedCost >= this.#recovered.state.settings.checkpointBytes) this.#start();
  }

  /** Resolves when a checkpoint that holds all earlier calls has been written, or has failed. */
  async take(): Promise<void> {
    for (let started = false; !started; await this.#writing)
      started = await this.#queue.betweenCommits(() => !this.#writing && (this.#start(), true));
  }

  /** Resolves once the result of any long evaluation so far is in a checkpoint. */
  async afterLongEvaluations(): Promise<void> {
    await this.#afterLongEvaluation;
  }

  /** Captures the state for a backup. Its blocks stay readable until `release`. It must be called between commits. */
  hold(): { checkpoint: Checkpoint; release: () => void } {
    const checkpoint = this.#capture();
    return { checkpoint, release: this.#storage.checkpoints.hold(checkpoint) };
  }

  /** Takes a last checkpoint, so that the next start has nothing to replay. */
  close(): Promise<void> {
    clearTimeout(this.#timer);
    return this.take();
  }

  /** A count that grows whenever there is something new to save. */
  get #changes(): number {
    return this.#applier.applied.records + this.#recovered.state.views.evaluations;
  }

  get #replayCost(): number {
    const { bytes, records } = this.#applier.applied;
    return bytes + BYTES_PER_RECORD * records + this.#meter.work / WORK_PER_BYTE;
  }

  #startAfter(delay: number): void {
    this.#timer = setTimeout(() => {
      void this.#queue.betweenCommits(() => this.#start());
      this.#startAfter(INTERVAL_MS);
    }, delay).unref();
  }

  #start(): void {
    if (this.#savedChanges === this.#changes || this.#writing || !this.#applier.isSound) return;
    [this.#savedChanges, this.#savedCost] = [this.#changes, this.#replayCost];
    this.#writing = this.#write()
      .catch((error: unknown) => {
        this.#savedChanges = -1;
        this.#recovered.state.settings.warn(
          `a checkpoint in ${this.#storage.checkpoints.name} failed, and will be tried again: ${messageOf(error)}`,
        );
      })
      .finally(() => (this.#writing = undefined));
  }

  async #write(): Promise<void> {
    const [{ checkpoints }, checkpoint] = [this.#storage, this.#capture()];
    const previous = await checkpoints.write(checkpoint);
    if (!this.#applier.failure)
      await this.#storage.retire(previous, { ...checkpoint, content: baseOf(checkpoint.content) });
    await checkpoints.compact();
  }

  #capture(): Checkpoint {
    const [{ state, archives }, { position, memo }] = [this.#recovered, this.#storage.log];
    const content = saveImage(state, archives);
    return { history: state.head.logId, position, ...(memo !== undefined && { memo }), content };
  }
}
