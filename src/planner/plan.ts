// A plan is plain data: a list of nodes, each of which maintains one or more relations.
//
// A node's key is a hash of everything that determines its contents, including its inputs' keys. Two plans that need
// the same relation therefore give it the same key, whatever their variable names and clause order, and the engine runs
// the node once.
import {
  type Aggregates,
  type Atom,
  type Call,
  EACH_ATTRIBUTE,
  isDerived,
  type Predicate,
  type PullPattern,
  type Rule,
  type SortKey,
  type Term,
  type Window,
} from '../language/index.js';
import type { Datum } from '../protocol/index.js';
import type { StatisticName } from '../rings/index.js';

/** One of the relations that a rules node derives. */
export interface Member {
  readonly arity: number;
  readonly aggregates?: Aggregates;
  /** No row enters this member while a member of lower priority has rows waiting to enter. See `Fixpoint`. */
  readonly priority: number;
  readonly rules: readonly Rule[];
}

/** One view of a view tree: a join, summed over all its variables except those of its head. */
export interface ViewPlan {
  /** An internal atom (see `isInternal`) refers to a child view, by its index in the tree's `views`. */
  readonly rule: Rule;
  /** The variables whose values this view multiplies into its payloads. Each variable is owned by one view. */
  readonly owned: readonly string[];
}

/** A view tree: an aggregate over a join, computed as nested partial sums. A row's sums are called its payload. */
export interface Tree {
  /** Every view comes after its children. The last view is the root, unless there is a `chain`. */
  readonly views: readonly ViewPlan[];
  /** The indexes of views keyed (x0, x1), (x1, x2) and so on, whose matrix product is the root. */
  readonly chain?: readonly number[];
  readonly statistics: readonly { readonly name: StatisticName; readonly inputs: readonly Term[] }[];
  /** The calls that compute the statistics' inputs, in order. They are expanded into the ring, and never run. */
  readonly arithmetic: readonly Call[];
  /** The tree must be planned again once one of these attributes has two values for an entity. */
  readonly assumed: readonly string[];
  /** Attributes that are joined directly, without a view of their own, because each entity has one value. */
  readonly singleValued: readonly string[];
}

/** For each output column, its index in the list of a group's key columns followed by its statistics. */
export type Layout = readonly number[];

/** Running (prefix) sums. The tree's key is the partition columns, followed by the position that orders the sum. */
export interface Running {
  readonly tree: Tree;
  /** Whether the sum at a position covers the greater positions, instead of the lesser. */
  readonly descending: boolean;
  /** Whether the sum at a position excludes that position. */
  readonly strict: boolean;
}

/** A monotone test of a running sum: it passes for all sums on one side of some threshold. */
export interface Threshold {
  readonly running: Running;
  /** Whether a sum over no rows is zero. Otherwise the position has no sum, and fails the test. */
  readonly fillsZeros: boolean;
  /** A relation with at most one row for each partition: the partition columns, then the parameters' values. */
  readonly parameters: string;
  /** The variable of the running sum, followed by those of the parameters. */
  readonly variables: readonly string[];
  /** The test itself. Each call's result is an argument of the next, and the last call is a comparison. */
  readonly calls: readonly Call[];
}

export type NodeBody =
  /** Mutually recursive predicates, or a single predicate that is not recursive. */
  | {
      readonly kind: 'rules';
      readonly members: readonly Member[];
      /** Set for a one-shot check: only the first member is read, and the evaluation stops once that has a row. */
      readonly isCheck?: true;
    }
  | {
      readonly kind: 'values';
      readonly arity: number;
      readonly rows: readonly (readonly Datum[])[];
      readonly parameters?: Predicate['parameters'];
    }
  | { readonly kind: 'aggregate'; readonly tree: Tree; readonly layout: Layout }
  /** The running sums at each row of `domain`, a relation of the (partition, position) pairs that are asked for. */
  | { readonly kind: 'range'; readonly running: Running; readonly domain: string; readonly layout: Layout }
  /** The rows of `domain` whose running sum passes the threshold. */
  | { readonly kind: 'passing'; readonly threshold: Threshold; readonly domain: string }
  /** For each partition, the sum of another tree, keyed (partition, position), over the positions that pass. */
  | {
      readonly kind: 'passing sum';
      readonly threshold: Threshold;
      readonly tree: Tree;
      readonly layout: Layout;
    }
  /** Pairs each entity of `input` with its pulled map. */
  | { readonly kind: 'pull'; readonly input: string; readonly pattern: PullPattern }
  | {
      readonly kind: 'window';
      readonly input: string;
      readonly order: readonly SortKey[];
      readonly window: Window;
      /** The number of leading columns that partition the rows. Each partition has its own window. */
      readonly partition: number;
    };

export type PlanNode = NodeBody & { readonly key: string };

/** A query as one rule, with a signature that it shares with its selections. See `rewriting/selections.ts`. */
export interface Definition {
  readonly rule: Rule;
  readonly aggregates?: Aggregates;
  readonly signature: string;
}

export interface Plan {
  /** Every node comes after the nodes that it reads. */
  readonly nodes: readonly PlanNode[];
  readonly output: string;
  /** Set if other queries can be answered from `output`. */
  readonly definition?: Definition;
  /** The planner's name for each relation, by reference. A name starts with that of the rule that it came from. */
  readonly names: Readonly<Record<string, string>>;
  /** For a factorised result, the columns of each factor. An output row is a factor's number and its cells. */
  readonly factors?: readonly (readonly number[])[];
  /** The attributes that the query names. */
  readonly attributes: readonly string[];
  /** Whether the query also reads attributes that it does not name. */
  readonly readsEveryAttribute: boolean;
}

/** Counts the nodes (running sums, thresholds, matrix chains) that are asymptotically faster than a plain join. */
export function specialisedNodes({ nodes }: Plan): number {
  return nodes.filter(
    (node) => 'running' in node || 'threshold' in node || ('tree' in node && node.tree.chain),
  ).length;
}

/** A reference is a plan's name for a derived relation. Within the relation's own node, `key` is empty. */
export function reference(key: string, member: number): string {
  return `${key}.${member}`;
}

export function dereference(name: string): { key: string; member: number } {
  const [key, member] = name.split('.');
  return { key, member: Number(member) };
}

/** Whether a reference is to a relation of the same node: a member of its recursion, or a view of its tree. */
export function isInternal(relation: string): boolean {
  return relation.startsWith('.');
}

/** Whether a rule reads a member of its own node. */
export function isRecursive({ body }: Pick<Rule, 'body'>): boolean {
  return body.some((literal) => isDerived(literal) && isInternal(literal.relation));
}

/** Whether a rule can derive rows while its node is still empty, so that the first evaluation has to run it. */
export function hasFirstPass({ body }: Rule): boolean {
  return !isRecursive({ body: body.filter(({ negated }) => !negated) });
}

/**
 * A template is a rule with an atom on `EACH_ATTRIBUTE`, and stands for one rule per attribute. Returns that atom, if
 * any. Only a `rules` node can run a template, so its body must not be moved into a node of another kind.
 */
export function templateAtom({ body }: Rule): Atom | undefined {
  return body.find(
    (literal): literal is Atom => literal.kind === 'atom' && literal.relation === EACH_ATTRIBUTE,
  );
}
