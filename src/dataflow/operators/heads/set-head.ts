import { prefetchTuples } from '../../../arrangements/index.js';
import { exhausted } from '../../../protocol/index.js';
import { STAMP } from '../../join/sink.js';
import type { Context } from '../../operator.js';
import { Head } from './head.js';

/** Fields of a row: a count of all its derivations, and of those whose recursive body rows all have earlier stamps. */
const [TOTAL, SUPPORT] = [1, 2];

function tooManyDerivations(): Error {
  return exhausted('a row has more derivations than the limit of 2^31');
}

/** A predicate whose rows never leave, as in most one-shot reads. It needs one derivation of a row, and counts none. */
export class GrowingHead extends Head {
  override readonly isSet: boolean;
  readonly needsOneWitness = true;

  constructor(context: Context, arity: number, recursive: boolean) {
    super(context, arity, recursive ? STAMP + 1 : 0);
    this.isSet = !recursive;
  }

  /** Without recursion, the join does not read this relation, so rows enter immediately. */
  absorb(derivations: Int32Array, length: number): void {
    const { relation } = this;
    const width = relation.arity + 1;
    for (let at = 0, prefetched = 0; at < length; at += width) {
      if (at === prefetched) prefetched = prefetchTuples(relation, derivations, at, length, width);
      if (this.isSet) relation.add(derivations, at);
      else {
        const row = relation.intern(derivations, at);
        if (!relation.isPresent(row)) this.queue(row);
      }
    }
    this.context.arrangements.meter.spend(length / width);
  }
}

/** A predicate that is not recursive: a row is present while it has a derivation. */
export class CountingHead extends Head {
  override readonly isSet = true;

  constructor(context: Context, arity: number) {
    super(context, arity, 1);
  }

  /** A row's only field counts its derivations. The join does not read this relation, so rows change immediately. */
  absorb(derivations: Int32Array, length: number, sign: number): void {
    const { relation } = this;
    const width = relation.arity + 1;
    for (let at = 0, prefetched = 0; at < length; at += width) {
      if (at === prefetched) prefetched = prefetchTuples(relation, derivations, at, length, width);
      const row = relation.intern(derivations, at);
      const total = relation.addField(row, 0, sign);
      if (total > 0x7fffffff) throw tooManyDerivations();
      if (total === 0) relation.leave(row);
      else if (total === 1 && sign > 0) relation.enter(row);
      else continue;
      relation.settle(row);
    }
    this.context.arrangements.meter.spend(length / width);
  }
}

/** A recursive predicate: a row is present while it has support. See `Fixpoint`. */
export class SupportedHead extends Head {
  constructor(context: Context, arity: number) {
    super(context, arity, SUPPORT + 1);
  }

  absorb(derivations: Int32Array, length: number, sign: number): void {
    const { relation } = this;
    const { arity } = relation;
    for (let at = 0, prefetched = 0; at < length; at += arity + 1) {
      if (at === prefetched) prefetched = prefetchTuples(relation, derivations, at, length, arity + 1);
      const row = relation.intern(derivations, at);
      if (relation.addField(row, TOTAL, sign) > 0x7fffffff) throw tooManyDerivations();
      if (!relation.isPresent(row)) {
        this.queue(row);
      } else if (derivations[at + arity] < relation.field(row, STAMP)) {
        if (relation.addField(row, SUPPORT, sign) === 0) this.queue(row);
      }
    }
    this.context.arrangements.meter.spend(length / (arity + 1));
  }

  protected override mustLeave(row: number): boolean {
    return this.relation.field(row, SUPPORT) === 0;
  }

  /** A row enters with a later stamp than any other row has, so all its derivations support it. */
  protected override mayEnter(row: number): boolean {
    const total = this.relation.field(row, TOTAL);
    this.relation.setField(row, SUPPORT, total);
    return total > 0;
  }

  protected override left(row: number): void {
    if (this.relation.field(row, TOTAL) > 0) this.queue(row);
  }
}
