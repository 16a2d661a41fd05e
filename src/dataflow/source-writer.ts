type Factory = (bindings: readonly unknown[]) => unknown;

const CACHED_FACTORIES = 1024;
/** Joins of one shape have one source, whatever they read, so they share code that the runtime has optimised. */
const factories = new Map<string, Factory>();

/**
 * Writes one JavaScript function of nested blocks.
 *
 * Only the generator's own text, integers and generated names enter the source. Everything else, users'
 * constants above all, reaches the function as a binding.
 */
export class SourceWriter {
  readonly #bindings: unknown[] = [];
  readonly #shared = new Map<object, string>();
  readonly #lines: string[] = [];
  #depth = 0;
  #names = 0;

  fresh(prefix: string): string {
    return `${prefix}${this.#names++}`;
  }

  /** The name under which the function sees an object or a number. */
  bind(prefix: string, value: object | number): string {
    const known = typeof value === 'object' ? this.#shared.get(value) : undefined;
    if (known) return known;
    const name = this.fresh(prefix);
    if (typeof value === 'object') this.#shared.set(value, name);
    this.#lines.unshift(`  const ${name} = bindings[${this.#bindings.push(value) - 1}];`);
    return name;
  }

  line(text: string): void {
    this.#lines.push('  '.repeat(this.#depth + 1) + text);
  }

  /** Declares a constant and returns its name. */
  constant(prefix: string, expression: string): string {
    const name = this.fresh(prefix);
    this.line(`const ${name} = ${expression};`);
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

  closeAll(): void {
    while (this.#depth > 0) {
      this.#depth--;
      this.line('}');
    }
  }

  source(parameters: string): string {
    return `'use strict';\nreturn function join(${parameters}) {\n${this.#lines.join('\n')}\n};`;
  }

  compile(parameters: string): unknown {
    const source = this.source(parameters);
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- compiling joins is the point
    const factory = factories.get(source) ?? (new Function('bindings', source) as Factory);
    if (factories.size === CACHED_FACTORIES) factories.clear();
    factories.set(source, factory);
    return factory(this.#bindings);
  }
}
