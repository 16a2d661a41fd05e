// Maintains rules, recursive or not, under additions and retractions.
//
// Counting derivations is wrong on cycles, where rows can keep one another alive. So each recursive row has a stamp,
// from a clock that ticks whenever a row enters. A row's support is the number of its derivations whose recursive body
// rows all have earlier stamps. Stamps decrease along every chain of support, so such a chain ends in facts.
//
// Invariants, between rounds:
// - Every derivation from present rows has been absorbed by its head, exactly once.
// - A present row without support is queued to leave, and an absent row with a derivation is queued to enter.
//
// A round makes queued rows leave or, when none has to, enter with new stamps. It then pushes that change
// through the delta queries. A row that lost its support but has other derivations leaves and enters again,
// and readers see only the net change. A retraction that leaves a row some support stops right there.
//
// Demand can put a negation or an aggregate inside a cycle. Rows therefore enter lowest priority first: a
// conclusion from an absence, or from an aggregate, waits until everything that it asked about is complete.
import { type Delta, type Meter, PREVIOUS } from '../../arrangements/index.js';
import { exhausted, plural } from '../../protocol/index.js';
import type { Archive, Persistent } from '../../values/index.js';
import { STAMP } from '../join/sink.js';
import type { Head } from './heads/index.js';

/** Once the clock has passed this, stamps are renumbered so that they cannot overflow. */
const CLOCK_LIMIT = 2 ** 30;
/** One run must not take the clock from `CLOCK_LIMIT` past 2^31. */
const MAX_ROWS_IN_RUN = 2 ** 29;

/** Runs the delta queries of some changed relations. `earlier` is the mask of their version before the change. */
export type Push = (changed: readonly Delta[], earlier: number) => void;

export class Fixpoint implements Persistent {
  readonly #heads: readonly Head[];
  /** The heads by priority, lowest first. */
  readonly #levels: readonly (readonly Head[])[];
  readonly #push: Push;
  readonly #meter: Meter;
  readonly #rowLimit: number;
  readonly #clockLimit: number;
  readonly #round: Head[] = [];
  #clock = 0;

  /** A run in which more than `rowLimit` rows enter is assumed to be an endless recursion, and fails. */
  constructor(
    levels: readonly (readonly Head[])[],
    push: Push,
    meter: Meter,
    rowLimit: number,
    clockLimit = CLOCK_LIMIT,
  ) {
    this.#clockLimit = clockLimit;
    this.#heads = levels.flat();
    this.#levels = levels;
    this.#push = push;
    this.#meter = meter;
    this.#rowLimit = Math.min(rowLimit, MAX_ROWS_IN_RUN);
  }

  /** Runs rounds until nothing is queued, or until a row is derived for `goal`. The other heads are then incomplete. */
  run(goal?: Head): void {
    const round = this.#round;
    for (let entered = 0; this.#withdraw() || this.#admit();) {
      for (const head of round) entered += head.entering.length;
      if (entered > this.#rowLimit) throw endless(this.#rowLimit);
      this.#push(round, PREVIOUS);
      while (round.length > 0) round.pop()!.settle();
      this.#meter.spend(1);
      if (goal?.mayAdmit) for (const head of this.#heads) if (head !== goal) head.abandon();
    }
    for (const head of this.#heads) head.finish();
    if (this.#clock > this.#clockLimit) this.#renumber();
  }

  reset(): void {
    this.#clock = 0;
  }

  persist(archive: Archive): void {
    this.#clock = archive.value('clock', this.#clock);
  }

  #withdraw(): boolean {
    for (const head of this.#heads) {
      if (!head.mayWithdraw) continue;
      head.withdraw();
      this.#round.push(head);
    }
    return this.#round.length > 0;
  }

  #admit(): boolean {
    for (const level of this.#levels) {
      for (const head of level) {
        if (!head.mayAdmit) continue;
        head.admit(this.#clock + 1);
        this.#clock += head.entering.length;
        this.#round.push(head);
      }
      if (this.#round.length > 0) return true;
    }
    return false;
  }

  /** Replaces each stamp by its rank, which keeps every comparison between stamps as it was. */
  #renumber(): void {
    const relations = this.#heads.map(({ relation }) => relation);
    const stamps = new Int32Array(relations.reduce((rows, { listed }) => rows + listed, 0));
    let length = 0;
    for (const relation of relations)
      for (const row of relation.scan()) stamps[length++] = relation.field(row, STAMP);
    stamps.sort();
    for (const relation of relations) {
      for (const row of relation.scan())
        relation.setField(row, STAMP, 1 + firstAt(stamps, relation.field(row, STAMP)));
    }
    this.#clock = length;
  }
}

function firstAt(sorted: Int32Array, item: number): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (sorted[middle] < item) low = middle + 1;
    else high = middle;
  }
  return low;
}

function endless(limit: number): Error {
  return exhausted(
    `a recursive rule derived more than the work budget of ${plural(limit, 'row')} (inventedRows), and may ` +
      'never end: bound the values that it computes, or keep only their min or max',
  );
}
