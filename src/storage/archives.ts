// Implements `Archive` over the sections of a checkpoint. A section is loaded either completely or not at all.
import { FactflowError } from '../protocol/index.js';
import {
  type Archive,
  type Extent,
  DirtySet,
  type ObjectLoader,
  type ObjectSource,
  type Persistent,
  type Shape,
} from '../values/index.js';
import { Batches, type Copy, type Paste, type SavedArray } from './batches.js';
import type { Block } from '../codec/block.js';
import { ByteWriter } from '../codec/bytes.js';
import { readData, writeData } from '../codec/data.js';
import { pack, unpack } from './packing.js';

export interface Section {
  readonly values: Record<string, unknown>;
  readonly arrays: Record<string, SavedArray>;
}

type Numbers = Int32Array | Float64Array;

const SEGMENT_BYTES = 2 ** 20;
const [MIN_SPAN, MAX_SPAN, OBJECT_SPAN] = [2 ** 5, 2 ** 16, 2 ** 14];
/** Encoding this many objects takes about as long as freezing their segment. */
const FEW_OBJECTS = 2 ** 9;
const READS_AT_ONCE = 8;

/** Remembers each array's batches in the latest checkpoint, so that the next checkpoint writes only the changes. */
export class Archives {
  #known = new Map<string, Batches>();
  readonly #checkHeap: (bytes: number) => void;

  /** `checkHeap` gets the size of each object that is loaded onto the JavaScript heap, and may throw to stop the load. */
  constructor(checkHeap: (bytes: number) => void = () => {}) {
    this.#checkHeap = checkHeap;
  }

  /** Synchronously copies what has changed in `parts`. The batches of any other part are forgotten. */
  save(parts: ReadonlyMap<string, Persistent>): Record<string, Section> {
    const saving = { before: this.#known, after: new Map<string, Batches>(), extents: [] as Extent[] };
    // If saving fails halfway, `#known` stays empty, so the next checkpoint saves everything.
    this.#known = new Map();
    const sections = Array.from(parts, ([name, part]): [string, Section] => {
      const section = { values: {}, arrays: {} };
      part.persist(new Saver(name, '', section, saving));
      return [name, section];
    });
    for (const { dirty, length } of saving.extents) dirty.restart(length);
    this.#known = saving.after;
    return Object.fromEntries(sections);
  }

  /** Reads and verifies all the batches of a section. */
  async fetch(name: string, section: Section): Promise<Archive> {
    const blocks = Object.values(section.arrays).flatMap(({ segments }) => segments.flat());
    const bytes = new Map<Block, Uint8Array>();
    const read = async (): Promise<void> => {
      for (let block; (block = blocks.pop());) bytes.set(block, await block.bytes());
    };
    await Promise.all(Array.from({ length: READS_AT_ONCE }, read));
    return new Loader(name, '', section, { bytes, known: this.#known, checkHeap: this.#checkHeap });
  }
}

interface Saving {
  readonly before: ReadonlyMap<string, Batches>;
  readonly after: Map<string, Batches>;
  /** The saved extents. Two arrays may share a `DirtySet`, so no set is reset until all arrays are saved. */
  readonly extents: Extent[];
}

/** The base of the saving and loading archives: a section, its name, the prefix from `within`, and the pass's state. */
class SectionArchive<Pass> {
  protected readonly name: string;
  protected readonly prefix: string;
  protected readonly section: Section;
  protected readonly pass: Pass;

  constructor(name: string, prefix: string, section: Section, pass: Pass) {
    [this.name, this.prefix, this.section, this.pass] = [name, prefix, section, pass];
  }
}

class Saver extends SectionArchive<Saving> implements Archive {
  readonly loading = false;

  within(name: string | number): Archive {
    return new Saver(this.name, `${this.prefix}${name} `, this.section, this.pass);
  }

  has(): boolean {
    return true;
  }

  value<T>(name: string, value: T): T {
    return (this.section.values[this.prefix + name] = value);
  }

  records<T extends Numbers>(name: string, array: T, shape: Shape): T {
    const { width, columns: [from, to] = [0, width] } = shape;
    const fitting = 2 ** Math.floor(Math.log2(SEGMENT_BYTES / (width * array.BYTES_PER_ELEMENT)));
    this.#save(name, shape, Math.max(MIN_SPAN, Math.min(fitting, MAX_SPAN)), (first, runs) => {
      const copy = new (array.constructor as new (length: number) => T)(runs.count * (to - from));
      let at = 0;
      runs.forEach((start, end) => {
        for (let record = (first + start) * width; record < (first + end) * width; record += width)
          for (let column = from; column < to; column++) copy[at++] = array[record + column];
      });
      return (writer) =>
        copy instanceof Int32Array
          ? pack(writer, copy, to - from)
          : writer.bytes(new Uint8Array(copy.buffer));
    });
    return array;
  }

  /** Objects that cannot be frozen are encoded at once, since together they may not fit the JavaScript heap. */
  objects<T>(name: string, extent: Extent, source: ObjectSource<T>): void {
    this.#save(name, extent, OBJECT_SPAN, (first, runs) => {
      const writeTo = (writer: ByteWriter, from: Pick<ObjectSource<T>, 'at'>): ByteWriter => {
        runs.forEach((start, end) => {
          for (let record = first + start; record < first + end; record++) writeData(writer, from.at(record));
        });
        return writer;
      };
      const frozen = runs.count > FEW_OBJECTS && source.freeze?.(first, first + OBJECT_SPAN);
      if (frozen) return (writer) => writeTo(writer, frozen);
      const bytes = writeTo(new ByteWriter(), source).finish();
      return (writer) => writer.raw(bytes);
    });
  }

  #save(name: string, extent: Extent, span: number, copy: Copy): void {
    const { before, after, extents } = this.pass;
    const path = `${this.name} ${this.prefix}${name}`;
    let batches = before.get(path);
    if (batches?.dirty !== extent.dirty) {
      batches = new Batches(extent.dirty, span);
      extent.dirty.markAll();
    }
    this.section.arrays[this.prefix + name] = batches.save(extent, copy);
    after.set(path, batches);
    extents.push(extent);
  }
}

interface Loading {
  readonly bytes: ReadonlyMap<Block, Uint8Array>;
  readonly known: Map<string, Batches>;
  readonly checkHeap: (bytes: number) => void;
}

class Loader extends SectionArchive<Loading> implements Archive {
  readonly loading = true;

  within(name: string | number): Archive {
    return new Loader(this.name, `${this.prefix}${name} `, this.section, this.pass);
  }

  has(name: string): boolean {
    return Object.hasOwn(this.section.values, this.prefix + name);
  }

  value<T>(name: string): T {
    return this.#find(this.section.values, name) as T;
  }

  records<T extends Numbers>(name: string, given: T, shape: Shape): T {
    const { width, columns: [from, to] = [0, width], memory, dirty } = shape;
    const length = this.#find(this.section.arrays, name).length * width;
    const array = given.length === length ? given : memory.resize(given, length);
    this.#load(name, dirty, (first, runs, reader) => {
      const content =
        array instanceof Int32Array
          ? unpack(reader, runs.count, to - from)
          : new Float64Array(reader.bytes().buffer);
      let at = 0;
      runs.forEach((start, end) => {
        for (
          let record = (first + start) * width;
          record < Math.min((first + end) * width, length);
          record += width
        )
          for (let column = from; column < to; column++) array[record + column] = content[at++];
      });
    });
    return array;
  }

  objects<T>(name: string, { dirty }: Extent, _: unknown, loader: ObjectLoader<T>): void {
    const { length } = this.#find(this.section.arrays, name);
    loader.expect?.(length);
    this.#load(name, dirty, (first, runs, reader) =>
      runs.forEach((start, end) => {
        for (let record = first + start; record < Math.min(first + end, length); record++) {
          const { offset } = reader;
          const object = readData(reader) as T;
          if (typeof object === 'object') this.pass.checkHeap(reader.offset - offset);
          loader.put(record, object);
        }
      }),
    );
  }

  #load(name: string, dirty: DirtySet, paste: Paste): void {
    const { bytes, known } = this.pass;
    const saved = this.#find(this.section.arrays, name);
    const batches = Batches.load(saved, dirty, (block) => bytes.get(block)!, paste);
    known.set(`${this.name} ${this.prefix}${name}`, batches);
    dirty.restart(saved.length);
  }

  #find<T>(items: Record<string, T>, name: string): T {
    if (Object.hasOwn(items, this.prefix + name)) return items[this.prefix + name];
    throw new FactflowError('DATA_LOSS', `the checkpoint of ${this.name} lacks ${this.prefix}${name}`);
  }
}
