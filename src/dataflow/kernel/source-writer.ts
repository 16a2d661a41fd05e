import type { Sums } from './combiner.js';
import { type KernelSource, type Recipe, sourceAround } from './kernel.js';

interface Bound {
  readonly name: string;
  /** For each field of the object, the local variable that it is read into at the start of each run. */
  readonly fields: Map<string, string>;
}

/**
 * Writes a kernel: one JavaScript function of nested blocks.
 *
 * Only the generator's own text, integers and generated names enter the source. Everything else, especially users'
 * constants, is passed to the function as a binding, so that no query can inject code.
 */
export class SourceWriter {
  readonly #names: string[] = [];
  readonly #bindings: unknown[] = [];
  /** For each binding, a function that makes the copy to send to another thread. */
  readonly #copies: (() => unknown)[] = [];
  readonly #objects = new Map<object, Bound>();
  readonly #lines: string[] = [];
  readonly #sums: Sums | undefined;
  #depth = 0;
  #counter = 0;

  constructor(sums: Sums | undefined) {
    this.#sums = sums;
  }

  fresh(prefix: string): string {
    return `${prefix}${this.#counter++}`;
  }

  /** Passes a number or an array to the kernel, and returns the name that it has there. */
  bind(prefix: string, value: Int32Array | number): string {
    return this.#bind(prefix, value, () => value);
  }

  /** Returns the name of a local that has `object[field]` as of the start of each run. The field must hold numbers. */
  field<T extends object>(object: T, field: keyof T & string): string {
    const { fields } = this.#objects.get(object) ?? this.#bindObject(object);
    if (!fields.has(field)) fields.set(field, this.fresh(field));
    return fields.get(field)!;
  }

  /** An expression for an object that stays on this thread. On any other thread, evaluating it throws `DECLINED`. */
  local(prefix: string, object: object): string {
    return `(${this.#bind(prefix, object, () => undefined)} ?? decline())`;
  }

  /** Passes an object to the kernel, of which any other thread builds its own, and returns the name that it has there. */
  rebuilt(object: object, recipe: Recipe): string {
    return this.#bind(recipe.rebuild, object, () => recipe);
  }

  line(text: string): void {
    this.#lines.push(text);
  }

  /** Declares a constant and returns its name. */
  constant(prefix: string, expression: string): string {
    const name = this.fresh(prefix);
    this.line(`const ${name} = ${expression};`);
    return name;
  }

  /** Declares a variable and returns its name. */
  variable(prefix: string, initial: string): string {
    const name = this.fresh(prefix);
    this.line(`let ${name} = ${initial};`);
    return name;
  }

  /** An expression that fills an array with these cells, and gives the array. */
  tuple(cells: readonly string[], array: Int32Array = new Int32Array(cells.length)): string {
    const name = this.bind('tuple', array);
    return `(${[...cells.map((cell, i) => `${name}[${i}] = ${cell}`), name].join(', ')})`;
  }

  open(header: string): void {
    this.line(`${header} {`);
    this.#depth++;
  }

  close(): void {
    this.#depth--;
    this.line('}');
  }

  closeAll(): void {
    while (this.#depth > 0) this.close();
  }

  #text(): string {
    const reads = Array.from(this.#objects.values(), ({ name, fields }) =>
      Array.from(fields, ([field, alias]) => `  const ${alias} = ${name}.${field};`),
    );
    return sourceAround(this.#names, [...reads.flat(), ...this.#lines]);
  }

  kernelSource(): KernelSource {
    return { source: this.#text(), bindings: this.#bindings, sums: this.#sums };
  }

  /** A kernel source that can be posted to another thread, valid until an arrangement that it reads changes. */
  portable(): KernelSource {
    return { source: this.#text(), bindings: this.#copies.map((copy) => copy()), sums: this.#sums };
  }

  #bindObject(object: object): Bound {
    const fields = new Map<string, string>();
    const copy = (): unknown =>
      Object.fromEntries(Array.from(fields.keys(), (field) => [field, Reflect.get(object, field)]));
    const bound = { name: this.#bind('held', object, copy), fields };
    this.#objects.set(object, bound);
    return bound;
  }

  #bind(prefix: string, value: unknown, copy: () => unknown): string {
    this.#bindings.push(value);
    this.#copies.push(copy);
    return this.#names[this.#names.push(this.fresh(prefix)) - 1];
  }
}
