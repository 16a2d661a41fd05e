import {
  type Arrangements,
  type Attribute,
  ENTITY,
  type KeyIndex,
  NO_GROUP,
  VALUE,
  prefetchFacts,
} from '../../arrangements/index.js';
import {
  Action,
  ACTION_MASK,
  atStep,
  ATTRIBUTE_SHIFT,
  type Batch,
  type Declaration,
  describe,
  exhausted,
  FactflowError,
  invalid,
  plural,
  REFERENCE,
  STEP_WIDTH,
} from '../../protocol/index.js';
import { PREFETCH_COUNT } from '../../values/index.js';
import { hasType } from './declarations.js';

/**
 * A retracted fact stays in its indexes until the commit, so each later operation on the same key has to skip it. This
 * limits the skips in one transaction. Changing the limit would change how existing logs replay.
 */
const MAX_REVISITS = 2 ** 28;

/** The entity and value of each step that `#lookAhead` has prefetched. */
const CELLS = new Int32Array(2 * PREFETCH_COUNT);
const FACT = new Int32Array(2);

/** Called before a fact is retracted, or is added whether or not it is present. */
type BeforeChange = (attribute: Attribute, entity: number, value: number) => void;

/**
 * Applies the operations of one transaction to the base arrangements, in order. Whether a transaction is refused
 * depends only on it and on earlier transactions, so a replay of the log refuses the same ones.
 */
export class Transactor {
  /** The attributes that the transaction has written to. */
  readonly written: Attribute[] = [];
  /** The facts with a `ttl` that the transaction has added, including any that were already present. */
  additions: { attributes: Attribute[]; cells: number[] } | undefined;
  readonly #arrangements: Arrangements;
  readonly #batch: Batch;
  readonly #named: Attribute[];
  /** The attribute of each step that `#lookAhead` has prefetched. */
  readonly #ahead: Attribute[] = [];
  readonly #found: number[] = [];
  readonly #beforeChange: BeforeChange | undefined;
  #revisits = 0;

  /** The caller must call `release` once the transaction has been committed or refused. */
  constructor(arrangements: Arrangements, batch: Batch, beforeChange?: BeforeChange) {
    this.#beforeChange = beforeChange;
    this.#arrangements = arrangements;
    this.#batch = batch;
    this.#named = batch.attributes.map((name) => arrangements.retain(name));
  }

  /** Applies all operations and seals the written attributes. If one is refused, rolls them all back and throws. */
  apply(): void {
    try {
      this.run();
    } catch (error) {
      for (const { facts } of this.written) facts.rollback();
      throw error;
    }
    for (const { facts } of this.written) facts.seal();
  }

  /** Applies the operations as part of a larger transaction. If one is refused, the caller must undo the earlier ones. */
  run(): void {
    const { steps } = this.#batch;
    let at = 0;
    for (const { facts } of this.#named) facts.expect(steps.length / STEP_WIDTH / this.#named.length);
    try {
      while (at < steps.length) {
        const count = this.#lookAhead(at);
        for (let i = 0; i < count; i++, at += STEP_WIDTH)
          this.#step(steps[at] & ACTION_MASK, this.#ahead[i], CELLS[2 * i], CELLS[2 * i + 1]);
      }
    } catch (error) {
      throw error instanceof FactflowError ? atStep(this.#batch, at, error) : error;
    }
    this.#arrangements.meter.work += steps.length / STEP_WIDTH;
  }

  release(): void {
    for (const name of this.#batch.attributes) this.#arrangements.releaseAttribute(name);
  }

  /** Encodes the next few steps from the offset `from`, and prefetches their facts. Returns the number of steps. */
  #lookAhead(from: number): number {
    const { steps } = this.#batch;
    const count = Math.min(PREFETCH_COUNT, (steps.length - from) / STEP_WIDTH);
    for (let i = 0, at = from; i < count; i++, at += STEP_WIDTH) {
      this.#ahead[i] = this.#named[steps[at] >> ATTRIBUTE_SHIFT];
      const repeats = i > 0 && this.#areEqual(steps[at + 1], steps[at + 1 - STEP_WIDTH]);
      CELLS[2 * i] = repeats ? CELLS[2 * i - 2] : this.#encode(steps[at + 1]);
      CELLS[2 * i + 1] = this.#encode(steps[at + 2]);
    }
    prefetchFacts(this.#ahead, CELLS, count);
    return count;
  }

  #step(action: number, attribute: Attribute, entity: number, value: number): void {
    switch (action) {
      case Action.add:
        return this.#add(attribute, entity, value);
      case Action.addAnother:
        if (attribute.declaration?.cardinality !== 'one') return this.#add(attribute, entity, value);
        throw invalid(`${attribute.name} has cardinality one, but was given several values`);
      case Action.retract:
        return this.#remove(attribute, attribute.facts.find2(entity, value));
      case Action.retractAll:
        return this.#removeAll(attribute, attribute.facts.byEntity, entity);
      case Action.retractEntity:
        return this.#retractEntity(entity);
      case Action.take:
        return this.#take(attribute, entity, value);
      case Action.expectNone:
        return this.#take(attribute, entity, undefined);
    }
  }

  /** A quick test of two of the batch's cells, which may miss that they are equal. */
  #areEqual(a: number, b: number): boolean {
    const { values } = this.#batch;
    return a >= REFERENCE && b >= REFERENCE && values[a - REFERENCE] === values[b - REFERENCE];
  }

  #encode(cell: number): number {
    return cell < REFERENCE
      ? cell
      : this.#arrangements.dictionary.encode(this.#batch.values[cell - REFERENCE]);
  }

  #add(attribute: Attribute, entity: number, value: number): void {
    const { facts, declaration } = attribute;
    if (declaration?.ttl !== undefined) {
      this.additions ??= { attributes: [], cells: [] };
      this.additions.attributes.push(attribute);
      this.additions.cells.push(entity, value);
    }
    const isNew = !declaration || this.#admits(attribute, declaration, entity, value);
    this.#beforeChange?.(attribute, entity, value);
    if (!isNew) return;
    const wasTouched = facts.touched;
    FACT[ENTITY] = entity;
    FACT[VALUE] = value;
    facts.add(FACT);
    if (!wasTouched && facts.touched) this.written.push(attribute);
  }

  /** Enforces type, uniqueness and cardinality for a new fact. Returns false if the fact is already present. */
  #admits(attribute: Attribute, declaration: Declaration, entity: number, value: number): boolean {
    const { facts } = attribute;
    const { name, type, unique, cardinality } = declaration;
    const hasFacts = facts.byEntity.find1(entity) !== NO_GROUP;
    if (hasFacts && facts.isPresent(facts.find2(entity, value))) return false;
    if (type && !hasType(this.#arrangements.dictionary.decode(value), type)) {
      throw invalid(`${name} has the type ${type}, which ${this.#show(value)} is not`);
    }
    if (unique && this.#findPresent(attribute, attribute.facts.byValue, value) > 0) {
      const other = this.#show(facts.cell(this.#found[0], ENTITY));
      throw invalid(`${name} is unique, and the entity ${other} already has ${this.#show(value)}`, {
        reason: 'NOT_UNIQUE',
      });
    }
    if (cardinality === 'one' && hasFacts) this.#removeAll(attribute, attribute.facts.byEntity, entity);
    return true;
  }

  /** The first half of `cas`: checks that the entity has only the `expected` value (or none), and retracts it. */
  #take(attribute: Attribute, entity: number, expected: number | undefined): void {
    const count = this.#findPresent(attribute, attribute.facts.byEntity, entity);
    const found = count === 0 ? undefined : attribute.facts.cell(this.#found[0], VALUE);
    if (count > 1 || found !== expected) {
      const show = (cell: number | undefined): string => (cell === undefined ? 'no value' : this.#show(cell));
      const actual = count > 1 ? plural(count, 'value') : show(found);
      const message = `cas expected ${show(expected)} for ${attribute.name} of ${this.#show(entity)}, but found ${actual}`;
      throw invalid(message, { reason: 'CAS_MISMATCH' });
    }
    if (count > 0) this.#remove(attribute, this.#found[0]);
  }

  /** Also retracts references to the entity, but only in `ref` attributes: elsewhere an equal value may be chance. */
  #retractEntity(entity: number): void {
    for (const attribute of this.#arrangements.attributes()) {
      this.#arrangements.meter.work++;
      this.#removeAll(attribute, attribute.facts.byEntity, entity);
      if (attribute.declaration?.type === 'ref') this.#removeAll(attribute, attribute.facts.byValue, entity);
    }
  }

  #removeAll(attribute: Attribute, index: KeyIndex, key: number): void {
    const count = this.#findPresent(attribute, index, key);
    for (let i = 0; i < count; i++) this.#remove(attribute, this.#found[i]);
  }

  #remove(attribute: Attribute, row: number): void {
    if (!attribute.facts.isPresent(row)) return;
    this.#beforeChange?.(attribute, attribute.facts.cell(row, ENTITY), attribute.facts.cell(row, VALUE));
    if (!attribute.facts.touched) this.written.push(attribute);
    attribute.facts.remove(row);
  }

  /** Counts the present rows under a key, and puts them at the start of `#found`. */
  #findPresent({ facts }: Attribute, index: KeyIndex, key: number): number {
    const group = index.find1(key);
    const length = group === NO_GROUP ? 0 : index.length(group);
    let count = 0;
    for (let i = 0; i < length; i++) {
      const row = index.row(group, i);
      if (facts.isPresent(row)) this.#found[count++] = row;
    }
    this.#arrangements.meter.work += length;
    if ((this.#revisits += length - count) <= MAX_REVISITS) return count;
    throw exhausted(
      'the transaction makes too many further changes to entities whose facts it has retracted: split it in two',
    );
  }

  #show(cell: number): string {
    return describe(this.#arrangements.dictionary.decode(cell));
  }
}
