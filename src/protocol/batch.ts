import { isInline, REFERENCE } from './cells.js';
import { exhausted, type FactflowError, invalid, within } from './errors.js';
import { toArray } from './requests.js';
import { plural } from './text.js';
import {
  describe,
  isPlainObject,
  Keyword,
  toAttribute,
  toEntity,
  toValue,
  type Value,
  weigh,
} from './values.js';

export const MAX_TRANSACTION_STEPS = 5_000_000;
export const MAX_TRANSACTION_BYTES = 2 ** 28;

/**
 * A step is the unit that an operation is compiled to: `add` is one step, `cas` two, and a map one for each value. An
 * action is what a step does. The log stores these numbers.
 */
export const Action = {
  add: 0,
  retract: 1,
  retractAll: 2,
  retractEntity: 3,
  /** The first step of a `cas`: checks that the value is the entity's only one, and retracts it. */
  take: 4,
  /** The first step of a `cas` that expects `null`: checks that the entity has no value. */
  expectNone: 5,
  /** Adds the second or a later item of an array in a map. An attribute of cardinality one refuses this. */
  addAnother: 6,
  /** Stands for a map without attributes, so that later operations keep their indexes in error messages. */
  nothing: 7,
} as const;

/** A step is three integers: a header, then the entity's and the value's cells. */
export const STEP_WIDTH = 3;
export const ACTION_MASK = 7;
/** A header bit that is set in every step of an operation except its first. */
export const CONTINUES = 8;
/** The header's bits from this one up are an index into `Batch.attributes`. */
export const ATTRIBUTE_SHIFT = 4;

export function hasAttribute(header: number): boolean {
  const action = header & ACTION_MASK;
  return action !== Action.retractEntity && action !== Action.nothing;
}

export function hasValue(header: number): boolean {
  const action = header & ACTION_MASK;
  return hasAttribute(header) && action !== Action.retractAll && action !== Action.expectNone;
}

/** A transaction whose form and values have been checked, and that its caller can no longer change. */
export interface Batch {
  readonly steps: Int32Array;
  readonly attributes: readonly string[];
  /** The table that the steps' cells refer to. */
  readonly values: readonly Value[];
}

export function toBatch(ops: unknown): Batch {
  const list = toArray(ops, 'a transaction');
  const builder = new BatchBuilder();
  builder.expect(list.length);
  builder.append(list);
  return builder.finish();
}

/** Prefixes an error's message with the index of the operation that the step at `offset` belongs to. */
export function atStep({ steps }: Batch, offset: number, error: unknown): FactflowError {
  let index = -1;
  for (let at = 0; at <= offset; at += STEP_WIDTH) if (!(steps[at] & CONTINUES)) index++;
  return atOperation(index, error);
}

export function atOperation(index: number, error: unknown, attribute?: string): FactflowError {
  const failure = within(`operation at index ${index}`, error);
  if (attribute !== undefined) failure.message += ` (attribute ${attribute})`;
  return failure;
}

const tooManySteps = (): FactflowError =>
  exhausted(`the transaction is larger than the limit of ${plural(MAX_TRANSACTION_STEPS, 'operation')}`);

/** An operation's name may be a keyword, and have Datomic's prefix `db/`, or for two of them its older prefix `db.fn/`. */
const DATOMIC_VERB = /^:?(?:db\/|db\.fn\/(?=retractEntity|cas))?(add|retract|retractEntity|cas)$/;

const NO_STEPS = new Int32Array(0);

/** Checks operations as they arrive, in one piece or in chunks. */
export class BatchBuilder {
  #steps = NO_STEPS;
  #length = 0;
  #operations = 0;
  #bytes = 0;
  readonly #values: Value[] = [];
  readonly #attributes: string[] = [];
  readonly #attributeIndexes = new Map<unknown, number>();
  /** A cache of the last attribute looked up, since most operations repeat the previous one's attribute. */
  #lastAttribute: string | undefined;
  #lastAttributeBits = 0;
  /** The attribute of the step that is being checked, once that is known. */
  #current: string | undefined;

  get operations(): number {
    return this.#operations;
  }

  /** Roughly the memory that the appended operations take. */
  get bytes(): number {
    return this.#bytes + this.#steps.byteLength;
  }

  /** Reserves space for this many more steps. */
  expect(steps: number): void {
    const needed = this.#length / STEP_WIDTH + steps;
    if (needed > MAX_TRANSACTION_STEPS) throw tooManySteps();
    if (needed * STEP_WIDTH <= this.#steps.length) return;
    const room = Math.min(Math.max(needed, (2 * this.#length) / STEP_WIDTH), MAX_TRANSACTION_STEPS);
    const grown = new Int32Array(room * STEP_WIDTH);
    if (this.#length > 0) grown.set(this.#steps);
    this.#steps = grown;
  }

  /** Appends one step of packed operations. `attribute` is undefined if the step's action takes none. */
  appendStep(header: number, entity: unknown, attribute: unknown, value: unknown): void {
    const continues = (header & CONTINUES) !== 0 && this.#operations > 0;
    this.#current = undefined;
    try {
      if (header & CONTINUES && !continues) throw invalid('there is no operation before it to be part of');
      const named = attribute === undefined ? 0 : this.#attribute(attribute);
      // Plain and packed forms must give identical batches, since a transaction that repeats an id is compared with the
      // first.
      const subject = continues ? this.#steps[this.#length - STEP_WIDTH + 1] : this.#entity(entity);
      this.#push(header | named, subject, this.#value(value));
    } catch (error) {
      throw atOperation(this.#operations - Number(continues), error, this.#current);
    }
    if (!continues) this.#operations++;
  }

  append(ops: readonly unknown[]): void {
    try {
      for (let i = 0; i < ops.length; i++, this.#operations++) {
        const op = ops[i];
        this.#current = undefined;
        if (Array.isArray(op)) this.#appendList(op);
        else if (isPlainObject(op)) this.#appendMap(op);
        else throw invalid(`${describe(op)} is not an operation, which is an array or a map with :db/id`);
      }
    } catch (error) {
      throw atOperation(this.#operations, error, this.#current);
    }
  }

  finish(): Batch {
    const steps = this.#length === this.#steps.length ? this.#steps : this.#steps.subarray(0, this.#length);
    return { steps, attributes: this.#attributes, values: this.#values };
  }

  #appendList(op: readonly unknown[], verb = op[0]): void {
    switch (verb) {
      case 'add':
        if (op.length !== 4) throw invalid("write ['add', entity, attribute, value]");
        return this.#push(Action.add | this.#attribute(op[2]), this.#entity(op[1]), this.#value(op[3]));
      case 'retract':
        // An undefined value is refused: a mistake in the caller must not retract every value.
        if (op.length === 4) {
          return this.#push(Action.retract | this.#attribute(op[2]), this.#entity(op[1]), this.#value(op[3]));
        }
        if (op.length !== 3)
          throw invalid("write ['retract', entity, attribute, value], or leave the value out");
        return this.#push(Action.retractAll | this.#attribute(op[2]), this.#entity(op[1]), 0);
      case 'retractEntity':
        if (op.length !== 2) throw invalid("write ['retractEntity', entity]");
        return this.#push(Action.retractEntity, this.#entity(op[1]), 0);
      case 'cas': {
        if (op.length !== 5) throw invalid("write ['cas', entity, attribute, expected, value]");
        const [attribute, entity] = [this.#attribute(op[2]), this.#entity(op[1])];
        if (op[3] === null) this.#push(Action.expectNone | attribute, entity, 0);
        else this.#push(Action.take | attribute, entity, this.#value(op[3]));
        return this.#push(Action.add | CONTINUES | attribute, entity, this.#value(op[4]));
      }
      default: {
        const name = verb instanceof Keyword ? verb.toString() : verb;
        const [, plain] = (typeof name === 'string' && DATOMIC_VERB.exec(name)) || [];
        if (plain) return this.#appendList(op, plain);
        throw invalid(`unknown operation ${describe(verb)}: use add, retract, retractEntity or cas`);
      }
    }
  }

  #appendMap(op: Record<string, unknown>): void {
    if (!(':db/id' in op)) throw invalid('a map needs :db/id to name its entity');
    const id = toEntity(op[':db/id']);
    let entity: number | undefined;
    let continues = 0;
    for (const key of Object.keys(op)) {
      if (key === ':db/id') continue;
      const held = op[key];
      const values = Array.isArray(held) ? (held as unknown[]) : [held];
      if (values.length === 0) toAttribute(key);
      let action: number = Action.add;
      for (const value of values) {
        this.#push(
          action | continues | this.#attribute(key),
          (entity ??= this.#cell(id)),
          this.#value(value),
        );
        action = Action.addAnother;
        continues = CONTINUES;
      }
    }
    if (!continues) this.#push(Action.nothing, 0, 0);
  }

  #attribute(input: unknown): number {
    if (typeof input === 'string' && input === this.#lastAttribute) {
      this.#current = input;
      return this.#lastAttributeBits;
    }
    let index = this.#attributeIndexes.get(input);
    if (index === undefined) {
      const name = toAttribute(input);
      index = this.#attributeIndexes.get(name) ?? this.#attributes.push(this.#charge(name)) - 1;
      this.#attributeIndexes.set(name, index);
    }
    this.#current = this.#lastAttribute = this.#attributes[index];
    return (this.#lastAttributeBits = index << ATTRIBUTE_SHIFT);
  }

  #entity(input: unknown): number {
    return isInline(input) ? input : this.#cell(toEntity(input));
  }

  #value(input: unknown): number {
    return isInline(input) ? input : this.#cell(toValue(input));
  }

  #cell(value: Value): number {
    return isInline(value) ? value : REFERENCE + this.#values.push(this.#charge(value)) - 1;
  }

  #charge<T extends Value>(value: T): T {
    if ((this.#bytes += weigh(value)) <= MAX_TRANSACTION_BYTES) return value;
    throw exhausted(`the transaction is larger than the limit of ${MAX_TRANSACTION_BYTES >> 20} MiB`);
  }

  #push(header: number, entity: number, value: number): void {
    const at = this.#length;
    if (at === this.#steps.length) this.expect(1);
    this.#steps[at] = header;
    this.#steps[at + 1] = entity;
    this.#steps[at + 2] = value;
    this.#length = at + STEP_WIDTH;
  }
}
