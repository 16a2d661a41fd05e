// One array of records, as checkpoints hold it.
//
// The array is cut into segments. A segment is a stack of immutable batches, in which later batches override earlier
// ones. A checkpoint adds a batch of each segment's changed records, so its cost is proportional to the change, however
// scattered. Batches of similar size are merged, which keeps a stack to O(log n) batches and a few times its segment's
// size. Merging reads nothing from disk: the new batch copies the current content of both sets of records.
import type { Extent, DirtySet } from '../values/index.js';
import { Block } from '../codec/block.js';
import { ByteReader, ByteWriter } from '../codec/bytes.js';
import { Runs } from './runs.js';

/** An array's entry in a manifest. */
export interface SavedArray {
  readonly length: number;
  /** The number of records in a segment. */
  readonly span: number;
  readonly segments: readonly (readonly Block[])[];
}

/** Copies the records `runs` of the segment that starts at `first`. Returns a function that writes the copy later. */
export type Copy = (first: number, runs: Runs) => (writer: ByteWriter) => void;

/** Loads the records `runs` of the segment that starts at `first`. Records past the array's end are stale. */
export type Paste = (first: number, runs: Runs, reader: ByteReader) => void;

interface Batch {
  readonly block: Block;
  readonly runs: Runs;
}

export class Batches {
  /** The records that have changed since the last save. */
  readonly dirty: DirtySet;
  readonly #span: number;
  readonly #segments: Batch[][] = [];

  /** `span` is a multiple of 32. */
  constructor(dirty: DirtySet, span: number) {
    this.dirty = dirty;
    this.#span = span;
  }

  static load(
    { span, segments }: SavedArray,
    dirty: DirtySet,
    bytesOf: (block: Block) => Uint8Array,
    paste: Paste,
  ): Batches {
    const batches = new Batches(dirty, span);
    segments.forEach((blocks, segment) => {
      batches.#segments[segment] = blocks.map((block) => {
        const reader = new ByteReader(bytesOf(block));
        const runs = Runs.read(reader);
        paste(segment * span, runs, reader);
        return { block, runs };
      });
    });
    return batches;
  }

  /** Adds batches for the records that are marked in `dirty`. The caller must then call `dirty.restart`. */
  save({ length, dirty }: Extent, copy: Copy): SavedArray {
    const span = this.#span;
    this.#segments.length = Math.ceil(length / span);
    for (let segment = 0, first = 0; first < length; segment++, first += span) {
      const size = Math.min(span, length - first);
      const stack = (this.#segments[segment] ??= []);
      let runs = new Runs();
      dirty.forEachChange(first, first + size, (start, end) => runs.add(start - first, end - first));
      if (runs.count === 0) continue;
      while (
        stack.length > 0 &&
        (runs.count === size || stack.at(-1)!.runs.count <= mergeRatio(segment) * runs.count)
      )
        runs = runs.union(stack.pop()!.runs, size);
      stack.push({ runs, block: blockOf(runs, copy(first, runs)) });
    }
    return { length, span, segments: this.#segments.map((stack) => stack.map(({ block }) => block)) };
  }
}

/** A batch is merged with a new one if at most this many times larger. It varies by segment, to stagger merges. */
function mergeRatio(segment: number): number {
  return 1.25 + ((segment * 0.618) % 1) * 0.75;
}

function blockOf(runs: Runs, write: (writer: ByteWriter) => void): Block {
  return Block.of(runs, () => {
    const writer = new ByteWriter();
    runs.write(writer);
    write(writer);
    return writer.finish();
  });
}
