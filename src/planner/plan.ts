// A plan is plain data: a list of nodes, each of which maintains one or more relations.
//
// A node's key is a hash of all that determines its contents, its inputs' keys included. Two plans that
// need the same relation therefore name it alike, whatever their variable names and clause order, and the
// engine runs the node once.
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
  /** A member gains no row while one of lower priority has rows to gain. See `Fixpoint`. */
  readonly priority: number;
  readonly rules: readonly Rule[];
}

/** One view of a tree: a join, summed over all its variables but those of its head. */
export interface ViewPlan {
  /** An internal atom stands for an earlier view, by its place in the tree. */
  readonly rule: Rule;
  /** The variables whose values this view multiplies into its payloads. Each belongs to one view. */
  readonly owned: readonly string[];
}

export interface Tree {
  /** Each comes after its children. The last is the root, unless there is a chain. */
  readonly views: readonly ViewPlan[];
  /** Views keyed (x0, x1), (x1, x2) and so on, whose product as matrices is the root. */
  readonly chain?: readonly number[];
  readonly statistics: readonly { readonly name: StatisticName; readonly inputs: readonly Term[] }[];
  /** The calls that give the statistics' inputs, in order. The ring stands in for them. */
  readonly arithmetic: readonly Call[];
  /** The tree must be planned again once one of these attributes has two values for an entity. */
  readonly assumed: readonly string[];
  /** The attributes that the tree lists because each entity has one value. */
  readonly singleValued: readonly string[];
}

/** For each output column, its place among a group's key and then its statistics. */
export type Layout = readonly number[];

/** Sums up to a position. The tree's key is a partition and then a position. */
export interface Running {
  readonly tree: Tree;
  /** Whether the greater positions are the ones that count. */
  readonly descending: boolean;
  /** Whether a position itself is left out of its sum. */
  readonly strict: boolean;
}

/** A test of a running sum that passes for all sums on one side of some threshold. */
export interface Threshold {
  readonly running: Running;
  /** Whether a position with nothing up to it has a sum of zero, or none. */
  readonly fillsZeros: boolean;
  /** At most one row for each partition: that, and then a value for each of `variables` but the first. */
  readonly parameters: string;
  /** The running sum, and then the parameters. */
  readonly variables: readonly string[];
  /** Each feeds the next, and the last is a comparison. */
  readonly calls: readonly Call[];
}

export type NodeBody =
  /** Predicates that depend on one another, or one that is not recursive. */
  | { readonly kind: 'rules'; readonly members: readonly Member[] }
  | {
      readonly kind: 'values';
      readonly arity: number;
      readonly rows: readonly (readonly Datum[])[];
      readonly parameters?: Predicate['parameters'];
    }
  | { readonly kind: 'aggregate'; readonly tree: Tree; readonly layout: Layout }
  /** The running sums at each (partition, position) of the domain. */
  | { readonly kind: 'range'; readonly running: Running; readonly domain: string; readonly layout: Layout }
  /** The (partition, position) rows of the domain that pass. */
  | { readonly kind: 'passing'; readonly threshold: Threshold; readonly domain: string }
  /** For each partition, the sum of another tree, keyed (partition, position), over the positions that pass. */
  | {
      readonly kind: 'passing sum';
      readonly threshold: Threshold;
      readonly tree: Tree;
      readonly layout: Layout;
    }
  /** From entities to (entity, map) pairs. */
  | { readonly kind: 'pull'; readonly input: string; readonly pattern: PullPattern }
  | {
      readonly kind: 'window';
      readonly input: string;
      readonly order: readonly SortKey[];
      readonly window: Window;
      /** How many of the first columns split the rows, each part with a window of its own. */
      readonly partition: number;
    };

export type PlanNode = NodeBody & { readonly key: string };

export interface Plan {
  /** Each comes after those that it reads. */
  readonly nodes: readonly PlanNode[];
  readonly output: string;
  /** The planner's names for relations, by their references. They start with that of the rule. */
  readonly names: Readonly<Record<string, string>>;
  /** For a factorised result, the columns of each factor. An output row is a factor's number and its cells. */
  readonly factors?: readonly (readonly number[])[];
  /** The attributes that the query names. */
  readonly attributes: readonly string[];
  /** Whether it reads those that it does not name too. */
  readonly readsEveryAttribute: boolean;
}

/** How many of a plan's nodes are of the kinds that beat a join by more than a constant factor. */
export function specialisedNodes({ nodes }: Plan): number {
  return nodes.filter(
    (node) => 'running' in node || 'threshold' in node || ('tree' in node && node.tree.chain),
  ).length;
}

/** How a plan names a derived relation. The key is empty for a member of the node that does the naming. */
export function reference(key: string, member: number): string {
  return `${key}.${member}`;
}

export function dereference(name: string): { key: string; member: number } {
  const [key, member] = name.split('.');
  return { key, member: Number(member) };
}

export function isInternal(relation: string): boolean {
  return relation.startsWith('.');
}

/** Whether a rule reads a member of its own node. */
export function isRecursive({ body }: Pick<Rule, 'body'>): boolean {
  return body.some((literal) => isDerived(literal) && isInternal(literal.relation));
}

/** Whether it can derive rows while its node has none, so that a first evaluation has to run it. */
export function hasFirstPass({ body }: Rule): boolean {
  return !isRecursive({ body: body.filter(({ negated }) => !negated) });
}

/**
 * The atom on `EACH_ATTRIBUTE` that makes a rule a template, if it has one. Only a node of rules can run a template,
 * so its body must not move into any other.
 */
export function templateAtom({ body }: Rule): Atom | undefined {
  return body.find(
    (literal): literal is Atom => literal.kind === 'atom' && literal.relation === EACH_ATTRIBUTE,
  );
}
