import type { Arrangements, Attribute, ResourceScope } from '../../arrangements/index.js';
import type { Dataflow, Stepper } from '../../dataflow/index.js';
import { type Datum, REFERENCE } from '../../protocol/index.js';
import type { Entry } from './page.js';

/**
 * Undoes commits in the base arrangements, and then redoes them. The stepper's dataflows see each step as an ordinary
 * transaction, so the cost is proportional to what changed. No other dataflow may be read until `finish`.
 */
export class Rewind {
  /** The dataflows that failed while commits were undone or redone. */
  readonly stopped = new Set<Dataflow>();
  readonly #arrangements: Arrangements;
  readonly #stepper: Stepper;
  readonly #entries: readonly Entry[];
  readonly #isRead: (attribute: string) => boolean;
  /** Retains the attributes, so that none is freed as unused while its declaration is undone. */
  readonly #scope: ResourceScope;
  readonly #attributes = new Map<string, Attribute>();
  readonly #fact = new Int32Array(2);
  /** How many of `#entries` are currently applied. */
  #applied: number;

  /** `entries` are the commits to undo, oldest first. Facts change only in the attributes that `isRead` accepts. */
  constructor(
    arrangements: Arrangements,
    stepper: Stepper,
    entries: readonly Entry[],
    isRead: (attribute: string) => boolean,
  ) {
    this.#arrangements = arrangements;
    this.#stepper = stepper;
    this.#entries = entries;
    this.#isRead = isRead;
    this.#scope = arrangements.openScope();
    this.#applied = entries.length;
  }

  /** Undoes all the commits, in one transaction. */
  back(): void {
    this.#applied = 0;
    this.#transact(this.#entries.toReversed(), 'before');
  }

  /** Redoes the next `count` commits in one transaction. `observe` is called while its changes can be read. */
  forward(count: number, observe?: (affected: ReadonlySet<Dataflow>) => void): void {
    this.#transact(this.#entries.slice(this.#applied, (this.#applied += count)), 'after', observe);
  }

  /** Redoes all remaining commits, and ends the rewind. */
  finish(): void {
    this.forward(this.#entries.length - this.#applied);
    this.release();
  }

  /** Ends the rewind without redoing anything more. Commits that are undone stay undone. */
  release(): void {
    this.#scope.release();
  }

  #transact(
    entries: readonly Entry[],
    side: 'before' | 'after',
    observe?: (affected: ReadonlySet<Dataflow>) => void,
  ): void {
    const written = new Set<Attribute>();
    let redeclared = false;
    for (const { schemaChange, changes, values } of entries) {
      for (const { name, declaration } of schemaChange?.[side].attributes ?? []) {
        this.#open(name, written).declaration = declaration;
        redeclared = true;
      }
      for (const { attribute, removed, added } of changes) {
        if (!this.#isRead(attribute)) continue;
        const { facts } = this.#open(attribute, written);
        const [going, coming] = side === 'after' ? [removed, added] : [added, removed];
        for (let at = 0; at < going.length; at += 2)
          facts.remove(facts.find(this.#factAt(going, at, values)));
        for (let at = 0; at < coming.length; at += 2) facts.add(this.#factAt(coming, at, values));
        this.#arrangements.meter.work += (going.length + coming.length) / 2;
      }
    }
    const attributes = [...written];
    for (const { facts } of attributes) facts.seal();
    const affected = this.#stepper.propagate(attributes, redeclared);
    for (const dataflow of affected) if (dataflow.failure) this.stopped.add(dataflow);
    try {
      observe?.(affected);
    } finally {
      this.#stepper.commit(attributes);
    }
  }

  #open(name: string, written: Set<Attribute>): Attribute {
    const attribute = this.#attributes.get(name) ?? this.#scope.attribute(name);
    this.#attributes.set(name, attribute);
    written.add(attribute);
    return attribute;
  }

  #factAt(cells: Int32Array, at: number, values: readonly Datum[]): Int32Array {
    for (let column = 0; column < 2; column++) {
      const cell = cells[at + column];
      this.#fact[column] =
        cell < REFERENCE ? cell : this.#arrangements.dictionary.encode(values[cell - REFERENCE]);
    }
    return this.#fact;
  }
}
