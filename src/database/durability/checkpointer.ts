import { messageOf } from '../../protocol/index.js';
import type { Archives, Checkpoint, Storage } from '../../storage/index.js';
import { baseOf, saveImage } from './image.js';
import type { Recovered } from './recovery.js';
import type { Sequencer } from '../commit/sequencer.js';
import type { State } from '../state.js';

/** Replaying a record costs as much as so many more bytes would. */
const BYTES_PER_RECORD = 128;
/** So much work costs a replay about as long as a byte of log does. */
const WORK_PER_BYTE = 8;
const INTERVAL_MS = 60_000;
/** A checkpoint follows any evaluation that took this long, so that a crash does not repeat it. */
const LONG_EVALUATION_MS = 1000;

/**
 * Decides when to take a checkpoint: when a replay of the log since the last would take a while, or a minute has passed.
 * Commits wait only while the changed records are copied. They are written in the background, one checkpoint at a time.
 */
export class Checkpointer {
  readonly #storage: Storage;
  readonly #state: State;
  readonly #archives: Archives;
  readonly #sequencer: Sequencer;
  #timer: NodeJS.Timeout | undefined;
  /** Whether the last checkpoint, if it succeeds, holds all of the state. */
  #saved: boolean;
  #bytes = 0;
  #work: number;
  #viewEvaluations: number;
  /** The checkpoint that follows the last long evaluation. */
  #urgent: Promise<void> | undefined;
  #writing: Promise<void> | undefined;

  constructor(storage: Storage, { state, archives, saved }: Recovered, sequencer: Sequencer) {
    this.#storage = storage;
    this.#state = state;
    this.#archives = archives;
    this.#sequencer = sequencer;
    this.#saved = saved;
    this.#work = state.work;
    this.#viewEvaluations = state.views.evaluations;
    sequencer.onApplied = (bytes, records, milliseconds) =>
      this.#notice(bytes + BYTES_PER_RECORD * records, milliseconds);
    // A server that keeps crashing must not replay ever more.
    this.#startAfter(saved ? INTERVAL_MS : 0);
  }

  /** Resolves when a checkpoint that holds all earlier calls has been written, or has failed. */
  async take(): Promise<void> {
    for (let started = false; !started; await this.#writing)
      started = await this.#sequencer.between(() => !this.#writing && (this.#start(), true));
  }

  /** Resolves once the result of any long evaluation so far is in a checkpoint. */
  async afterLongEvaluations(): Promise<void> {
    await this.#urgent;
  }

  /** The present state, whose blocks stay readable until it is released. It must be called between transactions. */
  hold(): { checkpoint: Checkpoint; release: () => void } {
    const checkpoint = this.#capture();
    return { checkpoint, release: this.#storage.checkpoints.hold(checkpoint) };
  }

  /** Takes a last one, so that the next start has nothing to replay. */
  close(): Promise<void> {
    clearTimeout(this.#timer);
    return this.take();
  }

  #startAfter(delay: number): void {
    this.#timer = setTimeout(() => {
      void this.#sequencer.between(() => this.#start());
      this.#startAfter(INTERVAL_MS);
    }, delay).unref();
  }

  #notice(bytes: number, milliseconds: number): void {
    const { evaluations } = this.#state.views;
    if (bytes === 0 && evaluations === this.#viewEvaluations) return;
    [this.#saved, this.#viewEvaluations] = [false, evaluations];
    if (milliseconds >= LONG_EVALUATION_MS) this.#urgent = this.take();
    this.#bytes += bytes;
    const debt = this.#bytes + (this.#state.work - this.#work) / WORK_PER_BYTE;
    if (debt >= this.#state.settings.checkpointBytes) this.#start();
  }

  #start(): void {
    if (this.#saved || this.#writing || !this.#sequencer.sound) return;
    [this.#saved, this.#bytes, this.#work] = [true, 0, this.#state.work];
    this.#writing = this.#write()
      .catch((error: unknown) => {
        this.#saved = false;
        this.#state.settings.warn(
          `a checkpoint in ${this.#storage.checkpoints.name} failed, and will be tried again: ${messageOf(error)}`,
        );
      })
      .finally(() => (this.#writing = undefined));
  }

  async #write(): Promise<void> {
    const [{ checkpoints }, checkpoint] = [this.#storage, this.#capture()];
    const previous = await checkpoints.write(checkpoint);
    if (this.#sequencer.isLive)
      await this.#storage.retire(previous, { ...checkpoint, content: baseOf(checkpoint.content) });
    await checkpoints.compact();
  }

  #capture(): Checkpoint {
    const { history, position, memo } = this.#storage.log;
    return {
      history,
      position,
      ...(memo !== undefined && { memo }),
      content: saveImage(this.#state, this.#archives),
    };
  }
}
