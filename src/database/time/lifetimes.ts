import { type Arrangements, type Attribute, ENTITY, VALUE } from '../../arrangements/index.js';
import { type Archive, type Persistent, TimeQueue } from '../../values/index.js';
import { Clock, type Stamp, Stamps } from './stamps.js';

/** The facts with a `ttl` that a transaction added or renewed. Each has one attribute and two cells (entity, value). */
export interface Additions {
  readonly attributes: readonly Attribute[];
  readonly cells: readonly number[];
}

const FACT = new Int32Array(2);

/**
 * Expires the facts of attributes that have a `ttl`. Between transactions, those facts and no others have a stamp. A
 * stamp holds the time at which the fact was added, not its deadline, so changing the `ttl` changes no stamp.
 */
export class Lifetimes implements Persistent {
  /** False in a fork that is told when facts expire by the wall clock. */
  followsWallClock = true;
  readonly #arrangements: Arrangements;
  readonly #stamps = new Map<Attribute, Stamps>();
  /** For each clock, the attributes in the order of their earliest deadline. */
  readonly #deadlines = Object.values(Clock).map(() => new TimeQueue<Attribute>());

  constructor(arrangements: Arrangements) {
    this.#arrangements = arrangements;
  }

  /** The earliest deadline of any fact on a clock, or `Infinity`. A fact no longer holds at its deadline. */
  due(clock: Clock): number {
    return clock === Clock.event || this.followsWallClock ? this.#deadlines[clock].earliest : Infinity;
  }

  /** Copies the fact with the earliest deadline on a clock into `fact`, and returns its attribute. */
  next(clock: Clock, fact: Int32Array): Attribute {
    const attribute = this.#deadlines[clock].first!;
    this.#stamps.get(attribute)!.peek(clock, fact);
    return attribute;
  }

  stampOf(attribute: Attribute, fact: Int32Array): Stamp | undefined {
    return this.#stamps.get(attribute)?.get(fact);
  }

  /** Sets or removes one fact's stamp. Does nothing if the attribute has no `ttl`. */
  restamp(attribute: Attribute, fact: Int32Array, stamp: Stamp | undefined): void {
    const stamps = this.#stamps.get(attribute);
    if (!stamps) return;
    if (stamp) stamps.set(fact, stamp);
    else stamps.delete(fact);
    this.#updateDeadlines(attribute);
  }

  /** Applies an attribute's new `ttl`. If it had none before, its facts are stamped with the wall-clock `time`. */
  redeclare(attribute: Attribute, time: number): void {
    if (attribute.declaration?.ttl === undefined) this.#forget(attribute);
    else if (this.#stamps.has(attribute)) this.#updateDeadlines(attribute);
    else this.#stampAll(attribute, () => ({ clock: Clock.wall, time }));
  }

  /** Stamps the facts that a transaction added, and forgets those in `facts.leaving`, which `seal` must have listed. */
  recordTransaction(
    written: readonly Attribute[],
    additions: Additions | undefined,
    clock: Clock,
    time: number,
  ): void {
    if (this.#stamps.size === 0) return;
    const { attributes = [], cells = [] } = additions ?? {};
    const [stamp, changed] = [{ clock, time }, new Set(attributes)];
    for (const attribute of written) {
      const stamps = this.#stamps.get(attribute);
      if (!stamps) continue;
      const { items, length } = attribute.facts.leaving;
      for (let i = 0; i < length; i++) stamps.delete(factAt(attribute, items[i]));
      changed.add(attribute);
    }
    attributes.forEach((attribute, i) => {
      FACT[ENTITY] = cells[2 * i];
      FACT[VALUE] = cells[2 * i + 1];
      if (attribute.facts.isPresent(attribute.facts.find(FACT)))
        this.#stamps.get(attribute)!.set(FACT, stamp);
    });
    this.#arrangements.meter.work += attributes.length;
    for (const attribute of changed) this.#updateDeadlines(attribute);
  }

  /** Retracts the facts whose deadline is at or before `time`. Returns their attributes, sealed. */
  expire(clock: Clock, time: number): Attribute[] {
    const written: Attribute[] = [];
    while (this.due(clock) <= time) {
      const attribute = this.#deadlines[clock].first!;
      const { facts, declaration } = attribute;
      const stamps = this.#stamps.get(attribute)!;
      while (stamps.oldest(clock) + declaration!.ttl! <= time) {
        stamps.take(clock, FACT);
        facts.remove(facts.find(FACT));
        this.#arrangements.meter.work++;
      }
      facts.seal();
      written.push(attribute);
      this.#updateDeadlines(attribute);
    }
    return written;
  }

  /**
   * Rebuilds the stamps after a restore to an earlier commit. `times` holds that commit's time on each clock. Old
   * stamps are not kept, so a fact that was renewed or removed since then is stamped with the commit's time. The stamp
   * uses event time only if the fact is known to have used it, because event time may never advance again.
   */
  revert(times: readonly number[]): void {
    for (const attribute of new Set([...this.#stamps.keys(), ...this.#arrangements.attributes()])) {
      const later = this.#stamps.get(attribute);
      if (attribute.declaration?.ttl === undefined) {
        this.#forget(attribute);
        continue;
      }
      this.#stampAll(attribute, (fact) => {
        const known = later?.get(fact);
        const likely = known?.clock ?? (later?.usesWall === false ? Clock.event : Clock.wall);
        const clock = times[likely] > -Infinity ? likely : Clock.wall;
        return { clock, time: Math.min(times[clock], known?.clock === clock ? known.time : Infinity) };
      });
      later?.release();
    }
  }

  /** The attributes must be loaded before their stamps are. */
  persist(archive: Archive): void {
    for (const attribute of archive.loading ? this.#arrangements.attributes() : this.#stamps.keys()) {
      if (attribute.declaration?.ttl === undefined) continue;
      if (archive.loading) this.#stamps.set(attribute, new Stamps(this.#arrangements.openScope()));
      this.#stamps.get(attribute)!.persist(archive.within(attribute.name));
      this.#updateDeadlines(attribute);
    }
  }

  #stampAll(attribute: Attribute, stampOf: (fact: Int32Array) => Stamp): void {
    const stamps = new Stamps(this.#arrangements.openScope());
    for (const row of attribute.facts.scan()) stamps.set(factAt(attribute, row), stampOf(FACT));
    this.#arrangements.meter.work += attribute.facts.count;
    this.#stamps.set(attribute, stamps);
    this.#updateDeadlines(attribute);
  }

  #forget(attribute: Attribute): void {
    this.#stamps.get(attribute)?.release();
    this.#stamps.delete(attribute);
    for (const queue of this.#deadlines) queue.delete(attribute);
  }

  #updateDeadlines(attribute: Attribute): void {
    const stamps = this.#stamps.get(attribute)!;
    this.#deadlines.forEach((queue, clock) =>
      queue.set(attribute, stamps.oldest(clock as Clock) + attribute.declaration!.ttl!),
    );
  }
}

function factAt({ facts }: Attribute, row: number): Int32Array {
  FACT[ENTITY] = facts.cell(row, ENTITY);
  FACT[VALUE] = facts.cell(row, VALUE);
  return FACT;
}
