// Archives in memory, which take structures from one thread to another. Their contents can be sent with `postMessage`,
// and a large array is then not copied again, since it is in shared memory.
import type { Archive, Extent, ObjectLoader, ObjectSource, Persistent, Shape } from './archive.js';
import type { Copier, Memory, TypedArray } from './memory.js';

/** A structure's arrays and plain values, by name. */
export type Contents = Map<string, unknown>;

/** Holds a structure's records. As after a checkpoint, the structure that loads them rebuilds its slots and indexes. */
export class Transfer implements Archive {
  readonly loading: boolean;
  readonly #contents: Contents;
  readonly #prefix: string;
  /** What a saving archive copies the arrays with. Without it, it takes the arrays themselves. */
  readonly #copier: Copier | undefined;

  constructor(contents: Contents, loading: boolean, prefix = '', copier?: Copier) {
    [this.#contents, this.loading, this.#prefix, this.#copier] = [contents, loading, prefix, copier];
  }

  static copy(part: Persistent, copier: Copier): Contents {
    const contents: Contents = new Map();
    part.persist(new this(contents, false, '', copier));
    return contents;
  }

  /** An archive that loads `contents`. The structure that loads it takes over the arrays. */
  static of<T>(this: new (contents: Contents, loading: boolean) => T, contents: Contents): T {
    return new this(contents, true);
  }

  within(name: string | number): this {
    const Own = this.constructor as new (...args: ConstructorParameters<typeof Transfer>) => this;
    return new Own(this.#contents, this.loading, `${this.#prefix}${name} `, this.#copier);
  }

  has(name: string): boolean {
    return !this.loading || this.#contents.has(this.#prefix + name);
  }

  value<T>(name: string, value: T): T {
    if (this.loading) return this.#contents.get(this.#prefix + name) as T;
    this.#contents.set(this.#prefix + name, value);
    return value;
  }

  /** Records are transferred whole, with their first columns. */
  records<T extends Int32Array | Float64Array>(name: string, array: T, shape: Shape): T {
    const { columns: [first] = [0], memory, length, width } = shape;
    return first > 0 ? array : this.array(name, array, memory, length * width);
  }

  /** Saves or loads an array, of which only the first `length` items are in use. */
  array<T extends TypedArray>(name: string, array: T, memory: Memory, length = array.length): T {
    if (this.loading) {
      memory.free(array);
      return memory.adopt(this.value(name, array));
    }
    this.value(name, this.#copier?.copy(array, length) ?? array);
    return array;
  }

  objects<T>(name: string, { length }: Extent, source: ObjectSource<T>, loader: ObjectLoader<T>): void {
    const own = new Map<number, T>();
    for (let record = 0; record < length && !this.loading; record++)
      if (source.at(record) !== undefined) own.set(record, source.at(record));
    const saved = this.value(name, { length, objects: own });
    if (!this.loading) return;
    loader.expect?.(saved.length);
    for (const [record, object] of saved.objects) loader.put(record, object);
  }
}

/** Holds a structure with its slots and indexes, so that loading it takes the same short time whatever its size. */
export class Handover extends Transfer {
  /** Takes a structure's arrays without copying them. The structure must not be used afterwards. */
  static take(part: Persistent): Contents {
    const contents: Contents = new Map();
    part.persist(new Handover(contents, false));
    return contents;
  }
}
