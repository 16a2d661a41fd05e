// The entry point of a worker thread. A worker only reads the database's arrays, so its failure costs only time.
import { parentPort, workerData } from 'node:worker_threads';
import { BoundCall, type CallHost } from '../dataflow/kernel/bound-call.js';
import { DECLINED, instantiate, outputFor, type Recipe } from '../dataflow/kernel/kernel.js';
import { type Assignment, MorselQueue, RETURNED, RING_LENGTH } from './morsel-queue.js';
import { WorkerDictionary } from './worker-dictionary.js';

/** A morsel's work count must fit in a 32-bit cell of the queue. */
const MAX_WORK = 2 ** 31 - 1;

const ring = workerData as Int32Array;

/** Runs one job's morsels on this worker, and serves as the kernel's meter and sink. */
class JobRunner {
  readonly #queue: MorselQueue;
  readonly #lane: number;
  #morsel = 0;
  #work = 0;
  /** Where the current morsel's derivations start in the ring buffer, and how many integers they take so far. */
  #start = 0;
  #length = 0;

  constructor(queue: MorselQueue, lane: number) {
    this.#queue = queue;
    this.#lane = lane;
  }

  run(job: Assignment['job']): void {
    const [{ kernelSource, width }, queue] = [job, this.#queue];
    const dictionary = new WorkerDictionary(job.dictionary);
    const host: CallHost = {
      dictionary,
      meter: this,
      encodeComputed: (datum) => dictionary.encode(datum),
      warn() {
        throw DECLINED;
      },
      allocate: (length) => new Int32Array(length),
    };
    const bindings = kernelSource.bindings.map((binding) => {
      const recipe = binding as Recipe | undefined;
      if (recipe?.rebuild === 'call') return new BoundCall(recipe.name, recipe.args, host);
      return recipe?.rebuild === 'dictionary' ? dictionary : binding;
    });
    const kernel = instantiate(
      { ...kernelSource, bindings },
      { meter: this, sink: this, output: outputFor(width) },
    );
    while (!queue.closed && (this.#morsel = queue.claimNext()) < queue.morsels) {
      this.#work = this.#length = 0;
      try {
        kernel(queue.passOf(this.#morsel));
        queue.post(this.#morsel, this.#lane, this.#length);
        this.#start = (this.#start + this.#length) | 0;
      } catch {
        // The owner runs the morsel again, so any real error is thrown on its thread.
        queue.post(this.#morsel, RETURNED, 0);
      }
    }
    queue.signal();
  }

  spend(work: number): void {
    if ((this.#work += work) > MAX_WORK || this.#queue.closed) throw DECLINED;
    this.#queue.report(this.#morsel, this.#work);
  }

  absorb(derivations: Int32Array, length: number): void {
    const queue = this.#queue;
    const end = this.#start + this.#length + length;
    for (let taken; ((end - (taken = queue.taken(this.#lane))) | 0) > RING_LENGTH;) {
      if (this.#length + length > RING_LENGTH || queue.closed) throw DECLINED;
      queue.awaitRoom(this.#lane, taken);
    }
    for (let i = 0, to = (end - length) | 0; i < length; i++)
      ring[(to + i) & (RING_LENGTH - 1)] = derivations[i];
    this.#length += length;
  }
}

parentPort!.on('message', ({ job, cells, lane }: Assignment) =>
  new JobRunner(new MorselQueue(job, cells), lane).run(job),
);
