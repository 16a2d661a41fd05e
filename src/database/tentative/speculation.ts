// Applies waiting writes and their expiries ahead of the frontier, as if every writer had closed, and corrects the facts
// when an event arrives late.
//
// An event's keys are the entities that it names or changes, and the values of `unique` and `ref` attributes that it
// adds or removes. Events with no key in common give the same facts in either order. So a late event undoes only the
// later events on its keys, with those that depend on them in turn, and all of these are then decided again in order.
// An event that arrives in order undoes nothing.
import {
  type Arrangements,
  type Attribute,
  ENTITY,
  type ResourceScope,
  VALUE,
} from '../../arrangements/index.js';
import {
  ATTRIBUTE_SHIFT,
  type Batch,
  FactflowError,
  hasValue,
  REFERENCE,
  STEP_WIDTH,
} from '../../protocol/index.js';
import { BinaryHeap, TimeQueue } from '../../values/index.js';
import type { Lifetimes } from '../time/lifetimes.js';
import { Clock, type Stamp } from '../time/stamps.js';
import { precedes, type WaitingWrite } from '../time/waiting-writes.js';
import { Transactor } from '../transactions/transactor.js';

/** At the same event time, a transaction comes first, since it commits at the frontier, and then expiry. */
const [TRANSACTION, EXPIRY, WRITE] = [0, 1, 2];

/** A fact as it was before an event touched it. */
interface Undo {
  readonly attribute: Attribute;
  readonly entity: number;
  readonly value: number;
  readonly wasPresent: boolean;
  readonly stamp: Stamp | undefined;
}

interface Event {
  readonly time: number;
  readonly rank: number;
  readonly write?: WaitingWrite;
  keys: number[];
  /** For each key, the applied event before this one. */
  previous: (Event | undefined)[];
  undo: Undo[];
}

const FACT = new Int32Array(2);

export class Speculation {
  readonly #arrangements: Arrangements;
  readonly #lifetimes: Lifetimes;
  /** Retains every attribute that has been written, so that none is freed while an event refers to it. */
  readonly #scope: ResourceScope;
  readonly #retained = new Set<Attribute>();
  readonly #written = new Set<Attribute>();
  /** The writes that have yet to be applied, or have been undone. */
  readonly #pending = new BinaryHeap<WaitingWrite>(precedes);
  /** The applied events that a late event could still undo, and the latest of them on each key. */
  readonly #applied = new TimeQueue<Event>();
  readonly #latest = new Map<number, Event>();

  constructor(arrangements: Arrangements, lifetimes: Lifetimes) {
    [this.#arrangements, this.#lifetimes, this.#scope] = [arrangements, lifetimes, arrangements.openScope()];
    const applied = this.#applied;
    arrangements.hold({
      get size() {
        return applied.size;
      },
      forEachCell(visit) {
        for (const { keys, undo } of applied.items()) {
          for (const key of keys) visit(key);
          for (const { value } of undo) visit(value);
        }
      },
    });
  }

  add(write: WaitingWrite): void {
    this.#pending.add(write);
  }

  /** Applies a transaction that has committed at the frontier, and so before every event that still waits. */
  transact(batch: Batch, frontier: number): void {
    this.finalise(frontier);
    this.#apply({ time: frontier, rank: TRANSACTION, keys: [], previous: [], undo: [] }, batch);
  }

  /** Undoes every event from the frontier on, since a new declaration may decide any of them differently. */
  undoAll(frontier: number): void {
    this.finalise(frontier);
    for (const key of [...this.#latest.keys()]) this.#undoAfter(key, { time: -Infinity, rank: TRANSACTION });
  }

  /** Applies the events before `time`, in order. */
  applyBefore(time: number): void {
    for (;;) {
      const [write, deadline] = [this.#pending.first, this.#lifetimes.due(Clock.event)];
      if (deadline < time && deadline <= (write?.time ?? Infinity)) this.#expireOne(deadline);
      else if (write && write.time < time) {
        this.#pending.remove(0);
        this.#apply({ time: write.time, rank: WRITE, write, keys: [], previous: [], undo: [] }, write.batch);
      } else return;
    }
  }

  /** Applies the events before the frontier, and forgets how to undo them. */
  finalise(frontier: number): void {
    this.applyBefore(frontier);
    while (this.#applied.earliest < frontier) {
      const event = this.#applied.first!;
      this.#applied.delete(event);
      for (const key of event.keys) if (this.#latest.get(key) === event) this.#latest.delete(key);
      [event.keys, event.previous, event.undo] = [[], [], []];
    }
  }

  /** Ends the transaction that holds all the changes since the last call, and returns its attributes, sealed. */
  seal(): Attribute[] {
    const written = [...this.#written];
    this.#written.clear();
    for (const { facts } of written) facts.seal();
    return written;
  }

  /** The keys of the facts that an event changes are known only once it has run, so it may have to run again. */
  #apply(event: Event, batch: Batch): void {
    const keys = this.#keysOf(batch);
    for (let isSettled = false; !isSettled;) {
      for (const key of keys) this.#undoAfter(key, event);
      this.#run(event, batch);
      for (const undo of event.undo) addKeys(keys, undo);
      isSettled = [...keys].every((key) => !isAfter(this.#latest.get(key), event));
      if (!isSettled) this.#revert(event);
    }
    if (event.rank !== TRANSACTION) this.#link(event, keys);
  }

  /** A write that is refused changes nothing, but stays applied, since a late event may change its outcome. */
  #run(event: Event, batch: Batch): void {
    const transactor = new Transactor(this.#arrangements, batch, (attribute, entity, value) =>
      this.#remember(event, attribute, entity, value),
    );
    const stamp = { clock: event.write ? Clock.event : Clock.wall, time: event.time };
    try {
      transactor.run();
      const { attributes = [], cells = [] } = transactor.additions ?? {};
      attributes.forEach((attribute, i) =>
        this.#lifetimes.restamp(attribute, factOf(cells[2 * i], cells[2 * i + 1]), stamp),
      );
      for (const { attribute, entity, value } of event.undo)
        if (!isPresent(attribute, entity, value))
          this.#lifetimes.restamp(attribute, factOf(entity, value), undefined);
    } catch (error) {
      if (!(error instanceof FactflowError)) throw error;
      this.#revert(event);
    } finally {
      transactor.release();
    }
  }

  #expireOne(deadline: number): void {
    const event: Event = { time: deadline, rank: EXPIRY, keys: [], previous: [], undo: [] };
    const attribute = this.#lifetimes.next(Clock.event, FACT);
    const [[entity, value], keys] = [FACT, new Set<number>()];
    addKeys(keys, { attribute, entity, value });
    for (const key of keys) this.#undoAfter(key, event);
    this.#remember(event, attribute, entity, value);
    this.#set({ attribute, entity, value, wasPresent: false, stamp: undefined });
    this.#link(event, keys);
  }

  #keysOf({ steps, values, attributes }: Batch): Set<number> {
    const [keys, { dictionary }] = [new Set<number>(), this.#arrangements];
    const encode = (cell: number): number =>
      cell < REFERENCE ? cell : dictionary.encode(values[cell - REFERENCE]);
    for (let at = 0; at < steps.length; at += STEP_WIDTH) {
      keys.add(encode(steps[at + 1]));
      const attribute =
        hasValue(steps[at]) && this.#arrangements.attribute(attributes[steps[at] >> ATTRIBUTE_SHIFT]);
      if (attribute && isKeyedByValue(attribute)) keys.add(encode(steps[at + 2]));
    }
    return keys;
  }

  #link(event: Event, keys: ReadonlySet<number>): void {
    event.keys = [...keys];
    event.previous = event.keys.map((key) => this.#latest.get(key));
    for (const key of keys) this.#latest.set(key, event);
    this.#applied.set(event, event.time);
  }

  /** Undoes the events on a key that come after `bound`. An event can be undone once it is the latest on all its keys. */
  #undoAfter(key: number, bound: Pick<Event, 'time' | 'rank' | 'write'>): void {
    while (isAfter(this.#latest.get(key), bound)) {
      const stack = [{ event: this.#latest.get(key)!, checked: 0 }];
      for (let top; (top = stack.at(-1));) {
        const { event } = top;
        const latest =
          top.checked < event.keys.length ? this.#latest.get(event.keys[top.checked]) : undefined;
        if (latest === event) top.checked++;
        else if (latest) stack.push({ event: latest, checked: 0 });
        else this.#undo(stack.pop()!.event);
      }
    }
  }

  #undo(event: Event): void {
    this.#revert(event);
    this.#applied.delete(event);
    this.#arrangements.meter.work += event.keys.length;
    event.keys.forEach((key, i) => {
      const previous = event.previous[i];
      if (previous?.keys.length) this.#latest.set(key, previous);
      else this.#latest.delete(key);
    });
    if (event.write) this.#pending.add(event.write);
  }

  #revert({ undo }: Event): void {
    for (let last; (last = undo.pop());) this.#set(last);
  }

  #remember({ undo }: Event, attribute: Attribute, entity: number, value: number): void {
    const stamp = this.#lifetimes.stampOf(attribute, factOf(entity, value));
    undo.push({ attribute, entity, value, wasPresent: isPresent(attribute, entity, value), stamp });
    this.#written.add(attribute);
    if (!this.#retained.has(attribute)) this.#retained.add(this.#scope.attribute(attribute.name));
  }

  #set({ attribute, entity, value, wasPresent, stamp }: Undo): void {
    const { facts } = attribute;
    if (wasPresent) facts.add(factOf(entity, value));
    else facts.remove(facts.find2(entity, value));
    this.#lifetimes.restamp(attribute, factOf(entity, value), stamp);
    this.#written.add(attribute);
    this.#arrangements.meter.work++;
  }
}

function isAfter(event: Event | undefined, bound: Pick<Event, 'time' | 'rank' | 'write'>): boolean {
  if (!event) return false;
  if (event.write && bound.write) return precedes(bound.write, event.write);
  return event.time === bound.time ? event.rank > bound.rank : event.time > bound.time;
}

function isKeyedByValue({ declaration }: Attribute): boolean {
  return declaration?.unique === true || declaration?.type === 'ref';
}

function addKeys(
  keys: Set<number>,
  { attribute, entity, value }: Pick<Undo, 'attribute' | 'entity' | 'value'>,
): void {
  keys.add(entity);
  if (isKeyedByValue(attribute)) keys.add(value);
}

function isPresent({ facts }: Attribute, entity: number, value: number): boolean {
  return facts.isPresent(facts.find2(entity, value));
}

function factOf(entity: number, value: number): Int32Array {
  FACT[ENTITY] = entity;
  FACT[VALUE] = value;
  return FACT;
}
