import type { Arrangements, ResourceScope, Relation } from '../arrangements/index.js';
import { isAttribute, type Rule } from '../language/index.js';
import {
  dereference,
  type PhysicalNode,
  type Plan,
  type PlanNode,
  planNodeJoins,
  planRuleJoins,
  type RuleJoins,
  rulesOf,
  type Statistics,
} from '../planner/index.js';
import type { Limits } from '../protocol/index.js';
import type { WorkerPool } from './kernel/morsels.js';
import type { Context, NodeMode, Operator } from './operator.js';
import { PullOperator } from './operators/pull-operator.js';
import { RulesOperator } from './operators/rules-operator.js';
import {
  AggregateOperator,
  ThresholdRowsOperator,
  ThresholdSumOperator,
  RangeOperator,
} from './operators/trees/index.js';
import { statisticsOf } from './statistics.js';
import { ValuesOperator } from './operators/values-operator.js';
import { Warnings } from './warnings.js';
import { WindowOperator } from './operators/window-operator.js';

export type Resources = Pick<Context, 'arrangements' | 'limits' | 'workers'>;

/** The running nodes of one engine, and the nodes that read each relation. */
export class Graph<User> {
  readonly nodes = new Map<string, Node<User>>();
  readonly readers = new Map<Relation, Set<Node<User>>>();
  readonly readersOfEverything = new Set<Node<User>>();
  /** By signature, the live nodes that hold a whole result which other queries could select from, and its plan. */
  readonly #results = new Map<string, Map<Node<User>, Plan>>();
  /** The number of nodes created so far, which is the next node's rank. */
  created = 0;
  /** Goes up whenever a live node starts or ends. */
  generation = 0;
  readonly statistics: Statistics;
  readonly #parent: Graph<User> | undefined;

  /** The nodes of a graph may read those of its `parent`, but are not woken by their changes. */
  constructor(arrangements: Arrangements, parent?: Graph<User>) {
    this.#parent = parent;
    this.statistics = statisticsOf(arrangements, (reference) => this.find(reference));
  }

  /** Records that a live plan has started. It can be read for as long as its last node runs. */
  offer(plan: Plan): void {
    const node = this.nodes.get(dereference(plan.output).key)!;
    if (!plan.definition || node.signature !== undefined) return;
    const signature = (node.signature = plan.definition.signature);
    this.#results.set(
      signature,
      (this.#results.get(signature) ?? new Map<Node<User>, Plan>()).set(node, plan),
    );
  }

  readonly livePlans = (signature: string): Iterable<Plan> => this.#results.get(signature)?.values() ?? [];

  remove(node: Node<User>): void {
    this.nodes.delete(node.key);
    if (node.mode === 'live') this.generation++;
    const others = node.signature === undefined ? undefined : this.#results.get(node.signature)!;
    if (others?.delete(node) && others.size === 0) this.#results.delete(node.signature!);
  }

  /** A derived relation, if its node is running. */
  find(reference: string): Relation | undefined {
    const { key, member } = dereference(reference);
    return this.nodes.get(key)?.operator.outputs[member] ?? this.#parent?.find(reference);
  }

  relation(reference: string): Relation {
    return this.find(reference)!;
  }
}

/** A running operator. All dataflows whose plans have its key share it, and it is released with the last of them. */
export class Node<User = unknown> implements Context {
  readonly key: string;
  readonly plan: PhysicalNode;
  readonly mode: NodeMode;
  /** The node's place in topological order: greater than the rank of every node that it reads. */
  readonly rank: number;
  readonly arrangements: Arrangements;
  readonly limits: Limits;
  readonly workers: WorkerPool | undefined;
  readonly scope: ResourceScope;
  readonly warnings: Warnings;
  readonly operator: Operator;
  /** The dataflows that use this node. */
  readonly users = new Set<User>();
  /** The inputs that the current transaction has changed. */
  readonly changed: Relation[] = [];
  scheduled = false;
  /** Set if the node holds the result of a query that others could select from. See `Graph.offer`. */
  signature: string | undefined;
  /** The metered work that this node has done. */
  work = 0;
  /** The heap bytes of the values that this node has computed. Some of them may have been swept since. */
  computedBytes = 0;
  /** Whether the node has stepped or been loaded since its suspected warnings were last checked. */
  needsRecheck = false;
  readonly #graph: Graph<User>;
  /** The join orders of each rule, keyed by its body. */
  readonly #joins: Map<Rule['body'], RuleJoins | undefined>;
  readonly #inputs = new Map<string, Relation>();

  constructor(
    plan: PlanNode | PhysicalNode,
    mode: NodeMode,
    graph: Graph<User>,
    { arrangements, limits, workers }: Resources,
  ) {
    [this.arrangements, this.limits, this.workers] = [arrangements, limits, workers];
    this.key = plan.key;
    this.rank = graph.created++;
    this.plan =
      'joins' in plan
        ? plan
        : planNodeJoins(plan, graph.statistics, mode === 'live', () => arrangements.meter.poll());
    this.#joins = new Map(rulesOf(plan).map(({ body }, i) => [body, this.plan.joins[i]]));
    this.mode = mode;
    this.scope = arrangements.openScope();
    this.warnings = this.scope.keep(new Warnings());
    this.#graph = graph;
    try {
      this.operator = operatorFor(plan, this);
    } catch (error) {
      this.release();
      throw error;
    }
    graph.nodes.set(this.key, this);
    if (mode === 'live') graph.generation++;
  }

  read(name: string): Relation {
    const known = this.#inputs.get(name);
    if (known) return known;
    const { readers } = this.#graph;
    const relation = isAttribute(name) ? this.scope.attribute(name).facts : this.#graph.relation(name);
    this.#inputs.set(name, relation);
    readers.set(relation, (readers.get(relation) ?? new Set()).add(this));
    return relation;
  }

  /** Rules instantiated from a template are not in the plan, so their joins are planned here on first use. */
  joinsOf(rule: Rule): RuleJoins {
    const joins =
      this.#joins.get(rule.body) ?? planRuleJoins(rule, this.#graph.statistics, this.mode === 'live');
    this.#joins.set(rule.body, joins);
    return joins;
  }

  readEveryAttribute(): void {
    this.#graph.readersOfEverything.add(this);
  }

  release(): void {
    const { readers, readersOfEverything } = this.#graph;
    this.#graph.remove(this);
    readersOfEverything.delete(this);
    for (const relation of this.#inputs.values()) {
      const others = readers.get(relation)!;
      if (others.delete(this) && others.size === 0) readers.delete(relation);
    }
    this.scope.release();
    this.arrangements.heapBudget.release(this.computedBytes);
  }
}

function operatorFor(plan: PlanNode, context: Context): Operator {
  switch (plan.kind) {
    case 'rules':
      return new RulesOperator(plan.members, context, plan.isCheck);
    case 'values':
      return new ValuesOperator(plan.arity, plan.rows, context);
    case 'aggregate':
      return new AggregateOperator(plan.tree, plan.layout, context);
    case 'range':
      return new RangeOperator(plan.running, plan.domain, plan.layout, context);
    case 'passing':
      return new ThresholdRowsOperator(plan.threshold, plan.domain, context);
    case 'passing sum':
      return new ThresholdSumOperator(plan.threshold, plan.tree, plan.layout, context);
    case 'pull':
      return new PullOperator(plan.input, plan.pattern, context);
    case 'window':
      return new WindowOperator(plan.input, plan.order, plan.window, plan.partition, context);
  }
}
