// A plan that is evaluated again and again for one-shot reads, with different parameters and between any two commits.
//
// Its nodes are in a graph of their own, so commits do not step them. Between reads they hold no rows, but they keep their
// compiled joins and their arrays. Where the engine maintains a node of the plan, the dataflow reads that node instead.
import type { ParameterRows, Query } from '../language/index.js';
import { dereference, inputsOf, type Plan, type PlanNode, planQuery, rulesOf } from '../planner/index.js';
import { Dataflow } from './dataflow.js';
import { Graph, Node, type Resources } from './node.js';
import { addRows } from './operators/values-operator.js';
import { environmentOf } from './statistics.js';

const BYTES_PER_LITERAL = 2 ** 13;

/** For each key that the plan depends on, the live node that had it when the plan was made, if any. */
type LiveNodes = Map<string, Node<Dataflow> | undefined>;

export class PreparedDataflow extends Dataflow {
  readonly plan: Plan;
  readonly #shared: Graph<Dataflow>;
  readonly #own: Graph<Dataflow>;
  readonly #resources: Resources;
  readonly #live: LiveNodes;
  /** The nodes that the dataflow evaluates itself. The first read builds each, once its inputs have their rows. */
  readonly #planned: readonly PlanNode[];
  readonly #built: Node<Dataflow>[] = [];

  private constructor(plan: Plan, live: LiveNodes, shared: Graph<Dataflow>, resources: Resources) {
    super(plan.output);
    [this.plan, this.#live, this.#shared, this.#resources] = [plan, live, shared, resources];
    this.#own = new Graph(resources.arrangements, shared);
    this.#planned = plan.nodes.filter(({ key }) => !live.get(key));
  }

  static of(query: Query, shared: Graph<Dataflow>, resources: Resources): PreparedDataflow {
    const live: LiveNodes = new Map();
    const dependOn = (key: string): unknown => live.set(key, shared.nodes.get(key));
    const liveRows = (reference: string): number | undefined => {
      dependOn(dereference(reference).key);
      return shared.find(reference)?.count;
    };
    const plan = planQuery(
      query,
      { isOneShot: true },
      environmentOf(resources.arrangements, { liveRows, livePlans: shared.livePlans }),
    );
    for (const { key } of plan.nodes) dependOn(key);
    return new PreparedDataflow(plan, live, shared, resources);
  }

  /** For a plan that is running in `shared`. Only the nodes that depend on its parameters are evaluated anew. */
  static trialOf(plan: Plan, shared: Graph<Dataflow>, resources: Resources): PreparedDataflow {
    const live: LiveNodes = new Map();
    const varies = (input: string): boolean => {
      const { key } = dereference(input);
      return live.has(key) && !live.get(key);
    };
    for (const node of plan.nodes) {
      const isOwn = (node.kind === 'values' && node.parameters) || inputsOf(node).some(varies);
      live.set(node.key, isOwn ? undefined : shared.nodes.get(node.key));
    }
    return new PreparedDataflow(plan, live, shared, resources);
  }

  /** The memory that the dataflow keeps between reads: its arrays, and an estimate for its plan and compiled joins. */
  get bytes(): number {
    const literals = this.plan.nodes.flatMap(rulesOf).reduce((count, { body }) => count + 1 + body.length, 0);
    return this.#built.reduce((bytes, { scope }) => bytes + scope.memory.bytes, BYTES_PER_LITERAL * literals);
  }

  /** Whether the live nodes that the plan reads still run, and no other has started that it could read. */
  get matchesLiveNodes(): boolean {
    for (const [key, node] of this.#live) if (this.#shared.nodes.get(key) !== node) return false;
    return true;
  }

  /** Computes `output`. The caller must then call `reset`, or `release` if this throws. */
  evaluate(parameters: ParameterRows): void {
    for (let i = 0; i < this.#planned.length; i++) {
      const { operator, warnings, plan } = this.#built[i] ?? this.#build(this.#planned[i]);
      if (plan.kind === 'values' && plan.parameters)
        addRows(operator.outputs[0], parameters[plan.parameters.place], this.#resources.arrangements);
      else operator.evaluate();
      for (const output of operator.outputs) output.commit();
      if (warnings.raised.size > 0) warnings.raised.clear();
    }
    if (this.nodes.length > 0) return;
    this.output = this.#own.relation(this.plan.output);
    for (const { key } of this.plan.nodes) this.nodes.push(this.#own.nodes.get(key) ?? this.#live.get(key)!);
  }

  /** Removes the rows of the last evaluation. */
  reset(): void {
    for (const { scope } of this.#built) scope.reset();
  }

  override release(): void {
    for (const node of this.#built.splice(0).reverse()) node.release();
  }

  #build(plan: PlanNode): Node<Dataflow> {
    const node = new Node(plan, 'prepared', this.#own, this.#resources);
    this.#built.push(node);
    node.operator.prepare?.();
    return node;
  }
}
