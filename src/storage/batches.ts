// One array of records, as checkpoints hold it.
//
// The array is cut into segments, and a segment is a stack of immutable batches, of which a later one overrides an
// earlier. A checkpoint adds a batch of the records that changed in each segment, so its cost follows the change, however
// that is scattered. Batches of like size are merged, which keeps a stack to O(log n) and its size to a few times its
// segment's. Merging reads nothing from disk: the new batch takes the present content of both sets of records.
import type { Extent, DirtySet } from '../values/index.js';
import { Block } from '../codec/block.js';
import { ByteReader, ByteWriter } from '../codec/bytes.js';
import { Runs } from './runs.js';

/** An array's entry in a manifest. */
export interface SavedArray {
  readonly length: number;
  /** The records in a segment. */
  readonly span: number;
  readonly segments: readonly (readonly Block[])[];
}

/** Copies some records of the segment that starts at `first`, and returns the means to write the copy later. */
export type Copy = (first: number, runs: Runs) => (writer: ByteWriter) => void;

/** Takes the content of some records of the segment that starts at `first`. Those past the array's end are stale. */
export type Paste = (first: number, runs: Runs, reader: ByteReader) => void;

interface Batch {
  readonly block: Block;
  readonly runs: Runs;
}

export class Batches {
  /** The dirty that tells what has changed since the last batches. */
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

  /** Adds batches for what the dirty has marked. The caller restarts the dirty. */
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
        (runs.count === size || stack.at(-1)!.runs.count <= likeness(segment) * runs.count)
      )
        runs = runs.union(stack.pop()!.runs, size);
      stack.push({ runs, block: blockOf(runs, copy(first, runs)) });
    }
    return { length, span, segments: this.#segments.map((stack) => stack.map(({ block }) => block)) };
  }
}

/** How many times larger a batch may be and still be merged. Segments differ, so that they do not all merge at once. */
function likeness(segment: number): number {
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
