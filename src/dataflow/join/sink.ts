import type { Term } from '../../language/index.js';
import type { Sums } from '../kernel/combiner.js';

/** The index of a recursive row's stamp among its fields: the time at which it last entered. See `Fixpoint`. */
export const STAMP = 0;

/** Receives a join's derivations: the head tuple of each binding that satisfies the body. */
export interface Sink {
  /**
   * Set if the sink takes the records of a `Combiner`. A group is then the head's cells, followed by the internal rows in
   * the order of the body. Otherwise a derivation is the head's cells, followed by the latest stamp among those rows.
   */
  readonly summing?: { readonly values: readonly Term[]; readonly sums: Sums };
  /** Whether one derivation of a tuple is enough. Once the join has found one, it then skips the others. */
  readonly needsOneWitness?: boolean;
  /** Takes derivations that were gained (1) or lost (-1). The join is still running, so its inputs must not change. */
  absorb(derivations: Int32Array, length: number, sign: number): void;
}
