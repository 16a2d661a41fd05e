import type { Arrangements, Attribute, ResourceScope, Relation } from '../arrangements/index.js';
import type { Rule } from '../language/index.js';
import type { RuleJoins } from '../planner/index.js';
import type { Limits } from '../protocol/index.js';
import type { WorkerPool } from './kernel/morsels.js';
import type { Warnings } from './warnings.js';

/** What a transaction changed, as far as one operator is concerned. */
export interface Changes {
  /** The operator's inputs that changed. They are sealed: their changes in this transaction are final. */
  readonly relations: readonly Relation[];
  /** All attributes whose facts or declaration changed. */
  readonly attributes: readonly Attribute[];
  readonly redeclared: boolean;
}

/**
 * Maintains some relations as a function of others.
 *
 * The engine calls `prepare` and `evaluate` once, with all inputs at rest. For a live query it then calls `follow`, and
 * `step` in each transaction that changes an input, after all inputs are final. The operator writes its outputs, and
 * the engine seals and commits them. An operator that throws is never called again, and nothing reads it.
 *
 * All state that outlasts a transaction must be put in the scope by the constructor. Loading the scope from a
 * checkpoint can then take the place of `evaluate`, and resetting the scope allows another `evaluate`.
 */
export interface Operator {
  readonly outputs: readonly Relation[];
  /** Builds what both `evaluate` and `step` need. */
  prepare?(): void;
  evaluate(): void;
  /** Builds what only changes need, so that a one-shot query does not pay for it. */
  follow?(): void;
  step(changes: Changes): void;
  /** Raises again those suspected warnings that still apply. See `Warnings`. */
  recheck?(): void;
}

/** How a node is used: kept up to date, evaluated once, or evaluated again and again for a prepared read. */
export type NodeMode = 'live' | 'once' | 'prepared';

export interface Context {
  readonly mode: NodeMode;
  readonly arrangements: Arrangements;
  /** Owns everything that the operator allocates or shares, and releases it with the node. */
  readonly scope: ResourceScope;
  readonly limits: Limits;
  readonly workers: WorkerPool | undefined;
  readonly warnings: Warnings;
  /** Returns an attribute's facts or an earlier node's relation, and registers it as an input of the operator. */
  read(name: string): Relation;
  /** The join orders that the planner chose for a rule of the operator. */
  joinsOf(rule: Rule): RuleJoins;
  /** Asks for `step` to be called in every transaction that changes any attribute. */
  readEveryAttribute(): void;
}

/** Thrown by an operator when the data has outgrown what its plan assumed. Its queries are then planned again. */
export class StalePlan extends Error {}
